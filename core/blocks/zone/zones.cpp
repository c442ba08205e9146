#include "core/blocks/zone/zones.h"

namespace logstor {
namespace {

// Flushes wait for a step, so it is short.
constexpr size_t kZonesPerStep = 32;
constexpr uint64_t kGroupsPerStep = 256;

}  // namespace

Zones::Zones(Context& context, const Catalog& catalog, const CatalogRecord& record,
             uint64_t zone_count)
    : context_(context),
      directory_(catalog, context.store.zones()),
      allocator_(directory_, context.store.zones(), zone_count, record.live_sectors) {
  if (record.empty_zones != 0) inherited_cursor_ = 0;
}

void Zones::add_allocation(ZoneChanges& changes, Sector sector, BlockAddress block) const {
  const sphere::Geometry& geometry = context_.store.zones().geometry();
  changes[geometry.block_of(sector)].allocated.push_back({geometry.slot_of(sector), block});
}

void Zones::add_stale(ZoneChanges& changes, Sector sector) const {
  const sphere::Geometry& geometry = context_.store.zones().geometry();
  changes[geometry.block_of(sector)].stale.insert(geometry.slot_of(sector));
}

Status Zones::apply(History& history, ZoneChanges& changes) {
  allocator_.reserve_stale(changes);
  if (watcher_) watcher_(changes);
  return directory_.apply(history, changes);
}

void Zones::settle(const ZoneChanges& changes, std::span<const Extent> superseded, bool trim) {
  context_.sector_reads.wait();
  allocator_.settle(changes, trim);
  allocator_.release(superseded, trim);
}

bool Zones::watch(std::function<void(const ZoneChanges&)> watcher) {
  if (watcher_) return false;
  watcher_ = std::move(watcher);
  return true;
}

Result<bool> Zones::release_some() {
  TRY(context_.store.check_writable());
  const bool searching = inherited_cursor_.has_value();
  if (searching) {
    std::vector<BasicBlock> empty;
    inherited_cursor_ = TRY(directory_.scan(*inherited_cursor_, kGroupsPerStep,
                                            [&](BasicBlock zone, const ZoneRecord& record) {
                                              if (record.live.empty()) empty.push_back(zone);
                                            }));
    if (inherited_cursor_ == 0U) inherited_cursor_.reset();
    for (const BasicBlock zone : empty) allocator_.note_empty(zone);
  }
  const std::vector<BasicBlock> zones = TRY(allocator_.withdraw_empty(kZonesPerStep));
  if (zones.empty()) return searching;
  TRY(context_.store.health().require(remove(zones)));
  for (const BasicBlock zone : zones) {
    allocator_.forget(zone);
    context_.store.zones().unclaim(zone);
  }
  return true;
}

Result<bool> Zones::forget_some_of(sphere::SegmentId segment) {
  constexpr uint64_t kGroups = 16;
  const LogCosts costs = context_.store.log_costs();
  History history = TRY(context_.store.begin(kGroups * costs.write(sizeof(Reference), 0, 1)));
  const uint64_t removed = TRY(directory_.remove_groups(history, segment, kGroups));
  allocator_.wait_for_reads();  // Until the history ends, the collector leaves the groups alone.
  TRY(history.commit());
  return removed != 0;
}

Status Zones::remove(std::span<const BasicBlock> zones) {
  const LogCosts costs = context_.store.log_costs();
  History history = TRY(context_.store.begin(zones.size() * 2 * costs.create_or_remove_zone()));
  for (const BasicBlock zone : zones) {
    // One that never got a live sector was never more than claimed.
    const ZoneRecord record = TRY(directory_.read(zone));
    if (!record.exists()) continue;
    // Otherwise it would free another zone, with its data.
    const sphere::PartitionId id{record.partition.value()};
    if (TRY(context_.store.heap().partitions.read(id)).block != raw(zone)) {
      return fail(Fault::kDamaged, "partition {:#x} is not the zone that names it", raw(id));
    }
    TRY(directory_.remove_empty(history, zone));
  }
  return history.commit_or_stop();
}

}  // namespace logstor
