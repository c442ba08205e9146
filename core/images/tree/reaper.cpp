#include "core/images/tree/reaper.h"

#include "core/blocks/map/forward_map.h"
#include "core/images/tree/version_editor.h"

namespace logstor {
namespace {

// Commits wait for the commit lock during a step, so a step is short.
constexpr uint64_t kMaxLeavesPerStep = 128;

// Checks one sector of the next leaf against the inverse map. A sector has only one block address,
// so this ends the reaping of a damaged map that leads to the same leaf from every key.
Status check_next_leaf(const WriteToken& token, const ZoneDirectory& zones,
                       const sphere::Geometry& geometry, const DifferenceWalk& walk) {
  const auto item = TRY(seek_leaf(token, walk.map, walk.next_leaf));
  if (!item) return {};
  const MapLeaf leaf = TRY(MapLeaf::read(token, item->value));
  for (size_t slot = 0; slot < kLeafBlocks; ++slot) {
    if (!leaf.entry(slot).is_mapped()) continue;
    const Sector sector = leaf.entry(slot).sector();
    const Pid inverse = TRY(zones.inverse_map_of(token, geometry.block_of(sector)));
    const BlockAddress address = TRY(zones.address_in(token, inverse, geometry.slot_of(sector)));
    if (address == first_block_of(item->key) + slot) return {};
    break;
  }
  return fail(Fault::kDamaged, "a deleted snapshot's map disagrees with the inverse maps");
}

}  // namespace

Result<bool> reap_some(BlockLayer& blocks) {
  WriteLock lock = blocks.commits.lock_for_write();
  const VersionTree tree(blocks.catalog, lock);
  TRY(blocks.store.check_writable());
  const CatalogRecord catalog = TRY(blocks.catalog.read());
  const bool starting = catalog.reaping == 0;
  if (starting && catalog.pending_deletion == 0) return false;
  const Version version =
      TRY(tree.read(version_id(starting ? catalog.pending_deletion : catalog.reaping)));
  if (!version.is(VersionState::kHidden) || TRY(tree.is_fork(version))) {
    return fail(Fault::kDamaged, "{} is listed to be reaped, but is still needed", version.name());
  }

  const LogCosts costs = blocks.store.log_costs();
  const uint64_t zone_cost = ZoneDirectory::stale_log_cost(costs);
  const uint64_t leaves = std::clamp<uint64_t>(
      costs.largest_budget() / 4 / (kLeafBlocks * zone_cost), 1, kMaxLeavesPerStep);
  DifferenceWalk walk{version.map.pid(),
                      {TRY(tree.map_of(version_id(version.parent))),
                       TRY(tree.map_of(version_id(version.first_child)))},
                      catalog.reaped_leaves};
  TRY(check_next_leaf(lock, blocks.zones.directory(), blocks.store.zones().geometry(), walk));
  ZoneChanges changes;
  TRY(walk.advance(lock, leaves, [&](const Mapping& mapping) {
    blocks.zones.add_stale(changes, mapping.entry.sector());
    return Status();
  }));

  const auto apply = [&](Transaction& transaction) -> Status {
    TRY(transaction.change_zones(std::move(changes), true));
    History& history = transaction.history();
    const MapWriteLock maps = transaction.lock_maps();
    TRY(blocks.catalog.modify(history, [&](CatalogRecord& record) {
      if (starting) record.pending_deletion = version.next_pending_deletion;
      record.reaping = walk.done() ? 0 : raw(version.id);
      record.reaped_leaves = walk.done() ? 0 : walk.next_leaf;
    }));
    return walk.done() ? VersionEditor(blocks.catalog, maps, history).remove(version.id) : Status();
  };
  const uint64_t log_cost = changes.size() * zone_cost + 2 * VersionEditor::change_log_cost(costs);
  TRY(blocks.commits.transact(std::move(lock), log_cost, apply));
  return true;
}

}  // namespace logstor
