// Compares each object's count with the references to it from other partitions and the anchor.
#pragma once

#include "store/check/audit.h"
#include "store/object/heap.h"

namespace sphere {

// Visits each PID whose count is wrong, until the visitor returns false. The object may be missing.
// Nothing else may run meanwhile, but the visitor may correct the count.
Status audit_counts(Heap& heap, const Progress& progress,
                    absl::FunctionRef<Result<bool>(Pid, int64_t surplus)> visit);

}  // namespace sphere
