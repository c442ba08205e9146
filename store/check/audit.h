// Finds the keys whose amounts do not add up to zero, among more keys than would fit in memory.
//
// A first pass over the amounts keeps only a hash of them for each of many buckets. Nearly always
// that shows all to be well. Each further pass adds up exactly, for as many bad buckets as fit.
#pragma once

#include <absl/functional/function_ref.h>

#include "store/base/result.h"

namespace sphere {

struct Audit {
  using Add = absl::FunctionRef<void(uint64_t key, int64_t amount)>;
  // Gives all amounts. It must give the same each time, but for keys that have been visited.
  using Pass = absl::FunctionRef<Status(Add)>;
  // Returns whether to go on.
  using Visitor = absl::FunctionRef<Result<bool>(uint64_t key, int64_t sum)>;

  Status run(Pass pass, Visitor visit) const;

  size_t most_keys = size_t{1} << 19;  // In an exact pass, unless one bucket has more.
};

}  // namespace sphere
