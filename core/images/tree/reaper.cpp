#include "core/images/tree/reaper.h"

#include "core/blocks/map/forward_map.h"

namespace logstor {
namespace {

// Flushes wait for a step, so it is short.
constexpr uint64_t kMaxLeavesPerStep = 128;

// A sector belongs to one block address. So asking about one in each step bounds the steps, even
// if a damaged map leads to the same leaf from every key.
Status check_next_leaf(const ObjectReader& objects, const ZoneDirectory& zones,
                       const sphere::Geometry& geometry, const DifferenceWalk& walk) {
  const auto item = TRY(ReferenceTree(objects, walk.map).at_or_after(walk.next_leaf));
  if (!item) return {};
  const MapLeaf leaf = TRY(read_leaf(objects, item->value));
  for (size_t slot = 0; slot < kLeafBlocks; ++slot) {
    if (!leaf[slot].is_mapped()) continue;
    const Sector sector = leaf[slot].sector();
    const Pid inverse = TRY(zones.inverse_map_of(geometry.block_of(sector)));
    const BlockAddress address = TRY(zones.address_in(inverse, geometry.slot_of(sector)));
    if (address == first_block_of(item->key) + slot) return {};
    break;
  }
  return fail(Fault::kDamaged, "a deleted snapshot's map disagrees with the inverse maps");
}

}  // namespace

Result<bool> Reaper::step() {
  TRY(context_.store.check_writable());
  const CatalogRecord catalog = TRY(catalog_.read());
  const bool starting = catalog.reaping == 0;
  if (starting && catalog.pending_deletion == 0) return false;
  const Version version =
      TRY(tree_.read(version_id(starting ? catalog.pending_deletion : catalog.reaping)));
  if (!version.is(VersionState::kHidden) || TRY(tree_.is_fork(version))) {
    return fail(Fault::kDamaged, "{} is listed to be reaped, but is still needed", version.name());
  }

  const LogCosts costs = context_.store.log_costs();
  const uint64_t zone_cost = ZoneDirectory::stale_log_cost(costs);
  const uint64_t leaves = std::clamp<uint64_t>(
      costs.largest_budget() / 4 / (kLeafBlocks * zone_cost), 1, kMaxLeavesPerStep);
  DifferenceWalk walk{version.map.pid(),
                      {TRY(tree_.map_of(version_id(version.parent))),
                       TRY(tree_.map_of(version_id(version.first_child)))},
                      catalog.reaped_leaves};
  TRY(check_next_leaf(context_.objects(), zones_.directory(), context_.store.zones().geometry(),
                      walk));
  ZoneChanges changes;
  TRY(walk.advance(context_.objects(), leaves, [&](const Mapping& mapping) {
    zones_.add_stale(changes, mapping.entry.sector());
    return Status();
  }));

  History history = TRY(
      context_.store.begin(changes.size() * zone_cost + 2 * VersionTree::change_log_cost(costs)));
  TRY(context_.store.health().require([&]() -> Status {
    TRY(zones_.apply(history, changes));
    {
      const std::lock_guard lock(context_.view);
      TRY(catalog_.modify(history, [&](CatalogRecord& record) {
        if (starting) record.pending_deletion = version.next_pending_deletion;
        record.reaping = walk.done() ? 0 : raw(version.id);
        record.reaped_leaves = walk.done() ? 0 : walk.next_leaf;
      }));
      if (walk.done()) TRY(tree_.remove(history, version.id));
    }
    return history.commit_or_stop();
  }()));
  zones_.settle(changes, {}, true);
  return true;
}

}  // namespace logstor
