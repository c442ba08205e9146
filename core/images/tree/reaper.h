// The Reaper frees the sectors that only a hidden version holds, and then removes that version from
// the snapshot tree. A hidden version is a deleted snapshot or clone, or the state that a rollback
// replaced. The Reaper works on one version at a time, in transactions of bounded size. A cursor in
// the catalog lets it go on after a crash.
#pragma once

#include "core/blocks/block_layer.h"

namespace logstor {

// Runs one such transaction and returns true, or returns false if no version is waiting.
// Thread-safe; it takes the commit lock and the map lock itself, so the caller holds neither. A
// failure before the transaction changes nothing: kReadOnly, kIo if the store has stopped or a read
// fails, or kDamaged if the version or its map is not as expected. A failure inside the transaction
// stops the store (turns it read-only until it is reopened).
Result<bool> reap_some(BlockLayer& blocks);

}  // namespace logstor
