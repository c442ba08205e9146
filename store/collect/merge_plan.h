// Chooses the partitions that the collector should move into shared basic blocks, in order to free
// the blocks that they are in now. Those are the blocks that are at most half full, whether they
// hold one thin partition or the remaining tenants of a shared block.
#pragma once

#include "store/object/heap.h"

namespace sphere {

// Whether `pages` are few enough that merging them with others is worth a copy.
constexpr bool is_thin(const Geometry& geometry, uint64_t pages) {
  return pages <= pages_for_tenants(geometry) / 2;
}

struct MergePlan {
  std::vector<PartitionId> partitions;  // In the order in which to move them.
  uint64_t freed_blocks = 0;            // How many more blocks are free afterwards.
  uint64_t object_blocks = 0;           // How many blocks hold objects now.
};

// Reads the partition tables, and passes on their errors. The caller holds the collector's lock.
Result<MergePlan> plan_merge(Heap& heap);

}  // namespace sphere
