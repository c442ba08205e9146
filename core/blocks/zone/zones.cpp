#include "core/blocks/zone/zones.h"

namespace logstor {
namespace {

// Commits wait for the commit lock during a step, so a step is short.
constexpr uint64_t kGroupsPerStep = 256;

}  // namespace

Zones::Zones(sphere::Store& store, const Catalog& catalog, const CatalogRecord& record,
             uint64_t zone_count, DamageTracker& damage)
    : store_(store),
      damage_(damage),
      directory_(catalog, store.zones()),
      allocator_(directory_, store.zones(), damage, zone_count, record.live_sectors) {
  if (record.empty_zones != 0) empty_scan_cursor_ = 0;
}

void Zones::add_allocation(ZoneChanges& changes, Sector sector, BlockAddress block) const {
  const sphere::Geometry& geometry = store_.zones().geometry();
  changes[geometry.block_of(sector)].allocated.push_back({geometry.slot_of(sector), block});
}

void Zones::add_stale(ZoneChanges& changes, Sector sector) const {
  const sphere::Geometry& geometry = store_.zones().geometry();
  changes[geometry.block_of(sector)].stale.insert(geometry.slot_of(sector));
}

Status Zones::apply(const WriteToken& /*token*/, History& history, ZoneChanges& changes) {
  allocator_.reserve_stale(changes);
  for (const auto& [role, watcher] : watchers_) watcher(changes);
  TRY(directory_.apply(history, changes));
  allocator_.note_applied(changes);
  return {};
}

bool Zones::watch(const WriteToken& /*token*/, WatcherRole role, Watcher watcher) {
  if (watchers_.contains(role)) return false;
  watchers_[role] = std::move(watcher);
  return true;
}

bool Zones::find_empty_at_mount(const WriteToken& /*token*/) {
  if (!empty_scan_cursor_) return false;
  std::vector<BasicBlock> empty;
  const auto collect = [&](BasicBlock zone, const ZoneRecord& record) {
    if (record.live.empty()) empty.push_back(zone);
  };
  empty_scan_cursor_ =
      directory_.scan_readable(*empty_scan_cursor_, kGroupsPerStep, damage_, collect);
  if (empty_scan_cursor_ == 0U) empty_scan_cursor_.reset();
  for (const BasicBlock zone : empty) allocator_.note_empty(zone);
  return true;
}

void Zones::release(std::span<const BasicBlock> zones) {
  for (const BasicBlock zone : zones) {
    allocator_.forget(zone);
    store_.zones().unclaim(zone);
  }
}

Status Zones::remove(const WriteToken& /*token*/, History& history,
                     std::span<const BasicBlock> zones) {
  for (const BasicBlock zone : zones) {
    // A zone that never got a live sector was only claimed, and is not in the directory.
    const ZoneRecord record = TRY(directory_.read(zone));
    if (!record.exists()) continue;
    // A damaged record could name the partition of another zone, which still has data.
    const sphere::PartitionId id{record.partition.value()};
    if (TRY(store_.heap().partitions.read(id)).block != raw(zone)) {
      return fail(Fault::kDamaged, "partition {:#x} is not the zone that names it", raw(id));
    }
    TRY(directory_.remove_empty(history, zone));
  }
  return {};
}

}  // namespace logstor
