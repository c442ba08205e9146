// The step of a repair that makes one partition of objects readable again. It drops each object
// that lies on a lost page (one with no good copy), overlaps another, or is malformed, by freeing
// its entry in the indirectory (the partition's table of objects). It then rewrites the pages that
// have changed. Single-threaded: nothing else may use the store.
#pragma once

#include "store/object/heap.h"
#include "store/repair/repair_pages.h"

namespace sphere {

// Returns the partition's new fill (the bytes and entries in use), for the caller to store in the
// partition table. `fill` is the old one from that table. Pass nullopt if the table's entry is
// lost, and the old fill is inferred from the pages. Fails with kDamaged if objects are lost and
// `repair.may_lose` is false, and then has written nothing. Passes on the errors of RepairPages:
// mainly kIo for a failed write, and kDamaged for a page that is newer than the log.
Result<PartitionFill> repair_partition(const Heap& heap, const RepairPages& pages,
                                       const Repair& repair, PartitionId id,
                                       const PartitionLayout& layout,
                                       std::optional<PartitionFill> fill);

}  // namespace sphere
