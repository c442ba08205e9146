// Given a stream of (key, amount) pairs, finds the keys whose amounts do not sum to zero, even when
// there are more keys than fit in memory. A check uses it to compare, for example, a stored
// reference count (+n) with the references that it finds (-1 each).
//
// The first pass over the stream sums a hash of the pairs into 65,536 buckets. Nearly always every
// bucket sums to zero, and the audit ends there. Otherwise each further pass computes exact sums
// for as many nonzero buckets as fit in memory. It runs on the calling thread and takes no locks.
#pragma once

#include <absl/functional/function_ref.h>

#include "store/base/result.h"

namespace sphere {

struct Audit {
  using Add = absl::FunctionRef<void(uint64_t key, int64_t amount)>;
  // Produces the whole stream, by calling `Add` for every pair. run() may call it several times.
  // Each call must give the same pairs, except for keys that the visitor has already seen.
  using Pass = absl::FunctionRef<Status(Add)>;
  // Called for each key whose sum is not zero. Returns whether to continue.
  using Visitor = absl::FunctionRef<Result<bool>(uint64_t key, int64_t sum)>;

  // Fails only if `pass` or `visit` does.
  Status run(Pass pass, Visitor visit) const;

  // About how many keys an exact pass holds in memory. It always takes whole buckets.
  size_t most_keys = size_t{1} << 19;
};

}  // namespace sphere
