#include "core/blocks/commit/commit_cost.h"

#include <bit>

#include "core/blocks/map/map_node.h"

namespace logstor {
namespace {

// Also bounds the table's memory, and the time that a commit takes, when the log is huge.
constexpr uint64_t kMaxTableLog = 32 * kMiB;

uint64_t weigh(const Demand& demand, const Demand& each) {
  return demand.blocks * each.blocks + demand.leaves * each.leaves + demand.nodes * each.nodes +
         demand.zones * each.zones + demand.new_zones * each.new_zones;
}

// How many nodes on the path to a leaf are not on the path to another.
uint64_t own_nodes(uint64_t leaf, uint64_t other) {
  return sphere::divide_up(std::bit_width(leaf ^ other), kFanoutBits) - 1;
}

}  // namespace

void PathTally::add(std::span<const Mapping> changes, Demand& demand) {
  for (uint64_t leaf = leaf_of(changes.front().block); leaf <= leaf_of(changes.back().block);
       ++leaf) {
    const auto [at, added] = leaves_.insert(leaf);
    if (!added) continue;
    uint64_t nodes = kTreeLevels;
    if (at != leaves_.begin()) nodes = own_nodes(leaf, *std::prev(at));
    if (std::next(at) != leaves_.end()) nodes = std::min(nodes, own_nodes(leaf, *std::next(at)));
    demand.leaves += 1;
    demand.nodes += nodes;
  }
}

CommitCost::CommitCost(const LogCosts& costs, const ZoneDirectory& zones)
    : table_limit_(std::min(kMaxTableLog, costs.largest_budget() / 3)) {
  const uint64_t link = MapNode::link_log_cost(costs);
  log_each_.blocks = ZoneDirectory::stale_log_cost(costs);
  log_each_.leaves = MapLeaf::allocation_log_cost(costs) + MapLeaf::write_log_cost(costs) + link;
  // In one commit a node can be copied, emptied by a discard, and made anew.
  log_each_.nodes =
      2 * (MapNode::allocation_log_cost(costs) + link) + MapNode::write_log_cost(costs);
  log_each_.zones = zones.allocation_log_cost(costs);
  log_each_.new_zones = zones.creation_log_cost(costs);

  space_each_.leaves = MapLeaf::space();
  space_each_.nodes = 2 * MapNode::space();
  space_each_.new_zones = zones.creation_space();
}

uint64_t CommitCost::log(const Demand& demand) const { return weigh(demand, log_each_); }

uint64_t CommitCost::space(const Demand& demand) const { return weigh(demand, space_each_); }

Status check_log_size(sphere::Store& store, const Catalog& catalog) {
  constexpr uint64_t kBlocks = kAtomicWrite / kBlockSize + 1;
  // At worst a piece crosses a node boundary at every level, and finds one free sector in each
  // zone.
  const Demand largest{.blocks = kBlocks,
                       .leaves = kBlocks / kLeafBlocks + 2,
                       .nodes = 2 * kTreeLevels - 1,
                       .zones = kBlocks,
                       .new_zones = kBlocks / store.zones().geometry().sectors_per_block() + 2};
  const LogCosts costs = store.log_costs();
  const uint64_t needed = CommitCost(costs, ZoneDirectory(catalog, store.zones())).log(largest) +
                          (CommitCost::kSmallFlushBlocks + 4) * costs.log_sector();
  if (needed <= costs.largest_budget()) return {};
  return fail(Fault::kInvalid, "{}: the log is too small for so small a cache; make either larger",
              store.journal().log().ring().device->name());
}

}  // namespace logstor
