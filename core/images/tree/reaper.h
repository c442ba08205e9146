// The Reaper frees the sectors that only a hidden version holds, and then removes that version from
// the snapshot tree. A hidden version is a deleted snapshot or clone, or the state that a rollback
// replaced. The Reaper works on one version at a time, in transactions of bounded size. A cursor in
// the catalog lets it go on after a crash.
//
// Damage does not stop it. Where a node of the version's map or of a neighbour's is lost, it cannot
// tell which sectors to free. It leaves those live, frees the rest, and counts the version in the
// catalog's `leaky_versions`, so that `status` asks for a repair. If the record of a neighbour is
// lost, the version keeps waiting, and the next one has its turn.
#pragma once

#include "core/blocks/block_layer.h"

namespace logstor {

// Runs one such transaction and returns true, or returns false if no version is waiting.
// Thread-safe; it takes the commit lock and the map lock itself, so the caller holds neither. A
// failure before the transaction changes nothing: kReadOnly, kIo if the store has stopped or its
// devices are out of reach, or kDamaged or kIo if damaged records are in the way of every waiting
// version. A failure inside the transaction stops the store (turns it read-only until it is
// reopened).
Result<bool> reap_some(BlockLayer& blocks);

}  // namespace logstor
