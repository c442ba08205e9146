// Schema evolution: converts stored objects to a new layout, atomically and without changing their
// PIDs. Each partition that has an object to convert is copied to a new block without logging, and
// one history (transaction) then switches the partition table to all the copies. An object that no
// longer fits moves to a new partition, and its old PID becomes a forward to it.
//
// Thread-safe. It pauses the partition collector and closes the HistoryGate throughout, so
// histories wait while readers continue. The caller must not be inside a history.
//
// It fails with kBusy if running histories outlast the gate's timeout, kNoSpace if the copies do
// not fit, kInvalid for a bad layout or reference, or a callback's error. Then no object has
// changed. If the commit itself fails, the store stops, and recovery converts all or none.
#pragma once

#include "store/store.h"

namespace sphere {

// Converts one object. `to` starts as zeros. Each reference written to it must occur in `from` or
// name a pinned object. The callback may read the store, where it sees the old instances. It may be
// given instances that are garbage.
using Conversion = std::function<Status(Bytes from, MutableBytes to)>;

// Converts every instance of type `from` to type `to`, and returns how many it converted.
Result<uint64_t> evolve(Store& store, const Type& from, const Type& to, const Conversion& convert,
                        const Progress& progress = {});

// Returns an object's new layout, or nullopt to leave the object alone. The new layout must not be
// empty or an instance. It is called for every non-empty stored piece of kind scalar, references or
// Napier, which includes the chunks of large objects and the targets of forwards.
using Reshaping = std::function<std::optional<Layout>(Pid pid, const Layout& now)>;

// Like evolve(), for objects that have no type, such as the records of a format that is being
// migrated. Afterwards, access them through whole_object.h, which follows forwards.
Result<uint64_t> reshape(Store& store, const Reshaping& choose, const Conversion& convert,
                         const Progress& progress = {});

}  // namespace sphere
