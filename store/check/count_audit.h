// Verifies the stored reference counts. Each object's count must equal the number of references to
// it from other partitions and from the anchor (the store's root reference).
#pragma once

#include "store/check/audit.h"
#include "store/object/heap.h"

namespace sphere {

// Calls `visit` for each PID whose count is wrong, until `visit` returns false. `surplus` is the
// stored count minus the references found. If a reference from another partition dangles, `visit`
// gets a PID (object id) that names no object. References within a partition are not checked.
//
// Takes no partition locks, so nothing else may change the store meanwhile. The one exception is
// that `visit` may correct the count of the object that it is given. The audit ends at the first
// error: kIo or kDamaged if the metadata cannot be read or is malformed, or a failure of `progress`
// or `visit`.
Status audit_counts(Heap& heap, const Progress& progress,
                    absl::FunctionRef<Result<bool>(Pid, int64_t surplus)> visit);

}  // namespace sphere
