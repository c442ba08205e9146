#include "store/collect/merge_plan.h"

namespace sphere {
namespace {

// What one basic block holds.
struct Occupants {
  std::vector<std::pair<PartitionId, uint64_t>> partitions;  // With the pages that each needs.
  uint64_t pages = 0;
};

// New objects go to the first partition with space, which is thin only because it is young. And a
// program may have its own rule for when a partition is copied.
bool must_stay(Heap& heap, PartitionId id) {
  const RegimeDefinition* regime = heap.extensions.find(regime_of(id));
  return heap.reservations(regime_of(id)).first_with_space() == id ||
         (regime != nullptr && regime->should_compact);
}

}  // namespace

Result<MergePlan> plan_merge(Heap& heap) {
  MergePlan plan;
  absl::btree_map<BasicBlock, Occupants> blocks;
  const auto note = [&](PartitionId id, const PartitionEntry& entry) {
    const uint64_t pages = pages_for(entry.fill);
    if (!entry.is_tenant() && (!is_thin(heap.geometry, pages) || must_stay(heap, id))) {
      ++plan.object_blocks;
      return Status();
    }
    Occupants& occupants = blocks[BasicBlock{entry.block.value()}];
    occupants.partitions.emplace_back(id, pages);
    occupants.pages += pages;
    return Status();
  };
  for (const Regime regime : kObjectRegimes) TRY(heap.partitions.for_each(regime, note));
  plan.object_blocks += blocks.size();

  uint64_t emptied = 0;
  uint64_t opened = 0;
  uint64_t left = heap.shared_blocks.pages_left();
  for (const auto& [block, occupants] : blocks) {
    if (!is_thin(heap.geometry, occupants.pages) || block == heap.shared_blocks.open_block())
      continue;
    ++emptied;
    for (const auto& [id, pages] : occupants.partitions) {
      plan.partitions.push_back(id);
      if (pages > left) {
        ++opened;
        left = pages_for_tenants(heap.geometry);
      }
      left -= pages;
    }
  }
  plan.freed_blocks = emptied - std::min(emptied, opened);
  return plan;
}

}  // namespace sphere
