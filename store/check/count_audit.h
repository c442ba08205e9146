// Verifies the stored reference counts. Each object's count must equal the number of references to
// it from other partitions and from the anchor (the store's root reference).
#pragma once

#include "store/check/audit.h"
#include "store/object/heap.h"

namespace sphere {

// Calls `visit` for each PID whose count is wrong, until `visit` returns false. `surplus` is the
// stored count minus the references found. The PID may name no object, if a reference dangles.
//
// Takes no partition locks, so nothing else may change the store meanwhile, but `visit` may correct
// the count that it is given. Fails if a partition cannot be read, or if `progress` or `visit`
// fails.
Status audit_counts(Heap& heap, const Progress& progress,
                    absl::FunctionRef<Result<bool>(Pid, int64_t surplus)> visit);

}  // namespace sphere
