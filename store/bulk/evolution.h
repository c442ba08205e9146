// Schema evolution. Each partition that has an object to convert is staged anew, with its objects
// under the same PIDs, and one history switches to all of them. An object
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

// Gives an object's new layout, or nothing to leave it alone. It is asked about every stored piece
// of a scalar, reference or Napier kind, the chunks of large objects and the targets of forwards
// too.
using Reshaping = std::function<std::optional<Layout>(Pid pid, const Layout& now)>;

// The same for objects that have no type, like the records of a format that is to be migrated.
// Afterwards, use them through whole_object.h, which follows forwards.
Result<uint64_t> reshape(Store& store, const Reshaping& choose, const Conversion& convert,
                         const Progress& progress = {});

}  // namespace sphere
