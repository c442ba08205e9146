// Defragments a store while it is in use. Compaction moves the scattered sectors of disk.img and of
// each file into the order of their block addresses, empties the zones (groups of data sectors)
// that hold little live data, and returns the freed space to the host by punching holes. A crash or
// a cancellation at any point loses nothing.
//
// Thread-safe. The caller holds no lock of the core.
#pragma once

#include "core/base/vocabulary.h"

namespace logstor {

class Runtime;

struct CompactionReport {
  uint64_t moved_bytes = 0;
  uint64_t released_bytes = 0;  // How much less space the zones take than before.
  // False if some work was skipped for lack of space in the store or its log.
  bool is_complete = true;
  bool met_damage = false;  // Some blocks or their metadata were unreadable, and were not moved.
};

// Damaged data blocks and a lack of space for the moves are not failures: they are noted in the
// report. Fails with kBusy during another compaction or the removal of a segment, with kReadOnly if
// the store is open read-only, and with kIo if it has stopped. It passes on kDamaged or kIo from
// reading metadata, and the errors of writing and of `progress`. What has been moved by then stays
// moved. A failed flush or commit stops the store (turns it read-only until it is reopened).
// `progress` must not write to the store: it may run under a lock that a writer waits for when
// space runs out.
Result<CompactionReport> compact(Runtime& runtime, const Progress& progress = {});

}  // namespace logstor
