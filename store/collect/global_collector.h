// The global garbage collector. It finds what the partition collector cannot: garbage in cycles
// that span partitions (blocks of objects).
//
// It marks from the root and the pinned objects (those that a handle holds) while histories
// (transactions) continue, and then clears the references from unmarked objects to other
// partitions. That leaves ordinary garbage, which the partition collector sweeps. So the job needs
// no atomicity, and may be interrupted at any point.
//
// Thread-safe. To start marking, it waits for the running histories to end and briefly holds off
// new ones (see HistoryGate). It pauses the partition collector until the references are cleared.
// `progress` is called during that pause, so it must not start a collection. The caller must not be
// inside a history.
#pragma once

#include "store/collect/collector.h"
#include "store/sphere/collection.h"

namespace sphere {

// Runs the phases that `what` selects. Fails with kBusy if it waits for running histories, or for
// log space, longer than the gate's timeout. Fails with kNoSpace if the sweep has no block to copy
// a partition to. Passes on the errors of `progress`, the page cache and the log. The work done
// before a failure is kept. A partition that histories keep locked is left unswept, which is not a
// failure. A failed commit or checkpoint stops the store (turns it read-only until the next open).
Result<CollectionReport> collect_globally(Heap& heap, Collector& collector, Collection what,
                                          const Progress& progress = {});

}  // namespace sphere
