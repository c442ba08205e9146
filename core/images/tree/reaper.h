// The Reaper frees the sectors that only a deleted (hidden) version holds, and then removes that
// version from the snapshot tree. It works on one version at a time, in transactions of bounded
// size. A cursor in the catalog lets it go on after a crash.
#pragma once

#include "core/blocks/block_layer.h"

namespace logstor {

// Runs one such transaction, and returns false if no version is waiting. Thread-safe; it takes the
// commit lock itself. A failure before the transaction changes nothing: kReadOnly, kIo if the store
// has stopped or a read fails, or kDamaged if the version or its map is not as expected. A failure
// inside the transaction stops the store (turns it read-only until the next open).
Result<bool> reap_some(BlockLayer& blocks);

}  // namespace logstor
