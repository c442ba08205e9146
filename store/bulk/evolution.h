// Schema evolution. Each partition that has a descriptor of the old type is staged anew, with its
// instances converted under the same PIDs, and one history switches to all of them. An instance
// that no longer fits moves to a new partition, and leaves a forward behind.
//
// Readers go on meanwhile, and histories wait. The caller must not be inside one.
#pragma once

#include "store/store.h"

namespace sphere {

// `to` starts as zeros. Its references must come from `from`, or be pinned. It may read the store,
// where it sees the old instances, and it may be given some that are garbage.
using Conversion = std::function<Status(Bytes from, MutableBytes to)>;

// Returns how many instances it converted. After a failure none has changed.
Result<uint64_t> evolve(Store& store, const Type& from, const Type& to, const Conversion& convert,
                        const Progress& progress = {});

}  // namespace sphere
