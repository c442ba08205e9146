// Reclaims what the partition collector cannot: garbage in cycles that cross partitions.
//
// It marks from the root and the pins while histories run on, and then clears the references from
// unmarked objects to other partitions. That leaves ordinary garbage, so it needs no atomicity and
// may be interrupted anywhere. Sweeping is the partition collector's work.
//
// Thread-safe. The caller must not be inside a history.
#pragma once

#include "store/collect/collector.h"
#include "store/sphere/collection.h"

namespace sphere {

Result<CollectionReport> collect_globally(Heap& heap, Collector& collector, Collection what,
                                          const Progress& progress = {});

}  // namespace sphere
