// Schema evolution: converts stored objects to a new layout, atomically and without changing their
// PIDs (object ids). Each partition (block of objects) that has an object to convert is copied to a
// new block without logging, and one history (transaction) then switches the partition table to all
// the copies. An object that no longer fits moves to a new partition, and its old PID then names a
// forward: a small object that refers to the new place.
//
// Thread-safe, and the callbacks run on the calling thread. An evolution pauses the partition
// collector and keeps the HistoryGate closed throughout, so histories wait while readers continue.
// The caller must not be inside a history, and the callbacks must not start one or run a collector.
//
// An evolution fails with kBusy if running histories outlast the gate's timeout, kNoSpace if the
// copies do not fit, kInvalid for a bad layout or reference or an empty `convert`, kTooLarge for a
// layout above 1 TiB, and kReadOnly on a read-only store. It also passes on the errors of the
// callbacks, the pages and the log (kIo, kDamaged, kLogFull). A failure before the commit changes
// no object. A failed flush or log write stops the store (turns it read-only until the next open).
// If that happens in the commit, the next open finds all of the objects converted, or none.
#pragma once

#include "store/store.h"

namespace sphere {

// Converts one object. `to` starts as zeros. Each reference written to it must occur in `from`, or
// name an object that stays pinned (held by a handle) until the evolution returns. The callback may
// read the store, where it sees the old instances. It may be given instances that are garbage.
using Conversion = std::function<Status(Bytes from, MutableBytes to)>;

// Converts every instance of type `from` to type `to`, and returns how many it converted.
Result<uint64_t> evolve(Store& store, const Type& from, const Type& to, const Conversion& convert,
                        const Progress& progress = {});

// Returns an object's new layout, or nullopt to leave the object alone. If the new layout has size
// zero or is of Kind::kInstance, reshape() fails with kInvalid. reshape() calls this, possibly
// twice, for every non-empty stored object of kind kScalar, kReferences or kNapier (references
// followed by plain bytes). That includes the chunks of large objects, and the objects that
// forwards refer to.
using Reshaping = std::function<std::optional<Layout>(Pid pid, const Layout& now)>;

// Like evolve(), for objects that have no type, such as the records of a format that is being
// migrated. Afterwards, access them through whole_object.h, which follows forwards.
Result<uint64_t> reshape(Store& store, const Reshaping& choose, const Conversion& convert,
                         const Progress& progress = {});

}  // namespace sphere
