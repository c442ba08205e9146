// Makes one partition of objects readable, by vacating the entries of those that are lost.
#pragma once

#include "store/object/heap.h"
#include "store/repair/repair_pages.h"

namespace sphere {

// Returns how far it is filled now. `fill` is what its table said, unless that is lost too.
Result<PartitionFill> repair_partition(const Heap& heap, const RepairPages& pages,
                                       const Repair& repair, PartitionId id, BasicBlock block,
                                       std::optional<PartitionFill> fill);

}  // namespace sphere
