// Finds the byte ranges in which two images differ, for `diff` and `send`. It compares the images'
// forward maps (the trees from block address to sector) and skips the map nodes that they share, so
// the time taken depends on how much has changed, not on how large the images are. It reads no
// data: a block that was rewritten with the same bytes counts as changed. It sees only committed
// writes, so flush a writable image first.
//
// Thread-safe. The caller holds no lock of the core. The map lock is taken for one batch of map
// leaves at a time, and is not held during a callback.
#pragma once

#include "core/backup/stream/stream.h"
#include "core/images/image.h"

namespace logstor {

// Calls `visit` for each changed range below byte `end`, in order, with adjacent ranges of the same
// kind merged. A range has `is_hole` set if it is a hole in `to`. A null `from` stands for an empty
// image. `check_cancelled` is called after every batch, even one without changes, so that the
// caller can cancel. Both callbacks must be set. Fails with kDamaged or kIo if a map cannot be
// read, or with the first error of a callback. A failure changes nothing in the store.
Status for_each_change(CommitCoordinator& commits, const Image* from, const Image& to, uint64_t end,
                       const std::function<Status(const Range&)>& visit,
                       const std::function<Status()>& check_cancelled);

}  // namespace logstor
