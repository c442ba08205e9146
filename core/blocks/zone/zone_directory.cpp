#include "core/blocks/zone/zone_directory.h"

namespace logstor {
namespace {

constexpr Shape kGroupShape = Shape::napier(kZonesPerGroup, sizeof(ZoneGroup));
constexpr uint64_t kGroupsPerSegment = sphere::kMaxBlocksPerSegment / kZonesPerGroup;
static_assert(kGroupsPerSegment * sphere::kMaxSegments == kTreeKeys);

uint64_t key_of(BasicBlock zone) {
  return raw(segment_of(zone)) * kGroupsPerSegment + index_of(zone) / kZonesPerGroup;
}

BasicBlock zone_at(uint64_t key, uint32_t slot) {
  return block_at(static_cast<sphere::SegmentId>(key / kGroupsPerSegment),
                  key % kGroupsPerSegment * kZonesPerGroup + slot);
}

size_t slot_of(BasicBlock zone) { return index_of(zone) % kZonesPerGroup; }

size_t record_offset(BasicBlock zone) {
  return offsetof(ZoneGroup, zones) + slot_of(zone) * sizeof(ZoneRecord);
}

Status check_record(sphere::ZoneRegime& regime, BasicBlock zone, const ZoneRecord& record) {
  const SectorSet possible =
      record.exists() ? SectorSet::of({0, regime.geometry().sectors_per_block()}) : SectorSet();
  if ((record.live - possible).empty() &&
      (!record.exists() || regime.blocks().is_allocatable(zone))) {
    return {};
  }
  return fail(Fault::kDamaged, "{}: the record of this zone is malformed",
              regime.describe(regime.geometry().start_of(zone)));
}

}  // namespace

Result<ZoneRecord> ZoneDirectory::read(BasicBlock zone) const {
  const Pid group = TRY(catalog_.zones().find(key_of(zone)));
  if (group == kNullPid) return ZoneRecord{};
  const auto record = TRY(catalog_.objects().read<ZoneRecord>(group, record_offset(zone)));
  TRY(check_record(regime_, zone, record));
  return record;
}

Result<Pid> ZoneDirectory::inverse_map_of(const WriteToken& token, BasicBlock zone) const {
  const Pid group = TRY(catalog_.zones().find(key_of(zone)));
  if (group == kNullPid) return kNullPid;
  return token.objects().read_reference(group, slot_of(zone));
}

Result<BlockAddress> ZoneDirectory::address_in(const WriteToken& token, Pid inverse_map,
                                               uint32_t slot) const {
  return BlockAddress{TRY(token.objects().read<Le64>(inverse_map, slot * sizeof(Le64))).value()};
}

Result<uint64_t> ZoneDirectory::scan(uint64_t cursor, uint64_t groups, const Visitor& visit) const {
  for (; groups > 0; --groups) {
    const std::optional<TreeItem> item = TRY(catalog_.zones().at_or_after(cursor));
    if (!item) return 0;
    // Otherwise a tree that leads to one group from every key would take days.
    if (!regime_.blocks().is_allocatable(zone_at(item->key, 1)) &&
        !regime_.blocks().is_allocatable(zone_at(item->key, 0))) {
      return fail(Fault::kDamaged, "the zone directory has a group outside the store");
    }
    const auto group = TRY(catalog_.objects().read<ZoneGroup>(item->value));
    for (uint32_t slot = 0; slot < kZonesPerGroup; ++slot) {
      if (!group.zones[slot].exists()) continue;
      TRY(check_record(regime_, zone_at(item->key, slot), group.zones[slot]));
      visit(zone_at(item->key, slot), group.zones[slot]);
    }
    cursor = item->key + 1;
  }
  return cursor;
}

uint64_t ZoneDirectory::scan_readable(uint64_t cursor, uint64_t groups, DamageTracker& damage,
                                      const Visitor& visit) const {
  for (; groups > 0; --groups) {
    const Result<uint64_t> next = scan(cursor, 1, visit);
    damage.note_read(next);
    cursor = next ? *next : group_after_damage(cursor);
    if (cursor == 0) break;
  }
  return cursor;
}

// The tree may be what is damaged, so this goes by the sizes of the segments. Returns zero if no
// group can follow.
uint64_t ZoneDirectory::group_after_damage(uint64_t key) const {
  if (key + 1 < kTreeKeys && regime_.blocks().is_allocatable(zone_at(key + 1, 1))) return key + 1;
  for (uint64_t first = sphere::round_up(key + 1, kGroupsPerSegment); first < kTreeKeys;
       first += kGroupsPerSegment) {
    if (regime_.blocks().is_allocatable(zone_at(first, 1))) return first;
  }
  return 0;
}

Status ZoneDirectory::apply(History& history, ZoneChanges& changes) const {
  uint64_t live_change = 0;  // Both wrap around to subtract.
  uint32_t empty_change = 0;
  for (auto& [zone, change] : changes) {
    const Pid group = TRY(find_or_create_group(history, zone));
    const auto before = TRY(catalog_.objects().read<ZoneRecord>(group, record_offset(zone)));
    TRY(check_record(regime_, zone, before));
    ZoneRecord after = before;
    for (const ZoneChange::Allocation& allocation : change.allocated)
      after.live.insert(allocation.slot);
    after.live = after.live - change.stale;
    // A sector that a map names but whose bit is clear can be allocated, and so become stale too.
    const bool has_stale_that_is_free = !(change.stale - before.live).empty();
    if (has_stale_that_is_free ||
        after.live.size() + change.stale.size() != before.live.size() + change.allocated.size()) {
      return fail(Fault::kDamaged, "{}: the live bitmap of this zone disagrees with the maps",
                  regime_.describe(regime_.geometry().start_of(zone)));
    }
    if (!before.exists()) {
      after.partition = raw(TRY(regime_.create(history, zone)));
      TRY(history.write_reference(group, slot_of(zone), TRY(history.allocate(inverse_shape()))));
    }
    TRY(write_inverse(history, group, zone, change));
    TRY(history.write_changes(group, record_offset(zone), bytes_of(before), bytes_of(after)));

    change.is_empty_after = after.live.empty();
    live_change += uint64_t{after.live.size()} - before.live.size();
    if (change.is_empty_after) ++empty_change;
    if (before.exists() && before.live.empty()) --empty_change;
  }
  return catalog_.modify(history, [&](CatalogRecord& record) {
    record.live_sectors += live_change;
    record.empty_zones += empty_change;
  });
}

Status ZoneDirectory::remove_empty(History& history, BasicBlock zone) const {
  const ZoneRecord record = TRY(read(zone));
  INVARIANT(record.exists() && record.live.empty());
  const Pid group = TRY(catalog_.zones().find(key_of(zone)));
  TRY(regime_.remove(history, sphere::PartitionId{record.partition.value()}));
  TRY(history.write_reference(group, slot_of(zone), kNullPid));
  TRY(history.write(group, record_offset(zone), bytes_of(ZoneRecord{})));
  return catalog_.modify(history, [](CatalogRecord& catalog) { catalog.empty_zones -= 1; });
}

Result<uint64_t> ZoneDirectory::remove_groups(History& history, sphere::SegmentId segment,
                                              uint64_t limit) const {
  const uint64_t first = key_of(block_at(segment, 0));
  uint64_t removed = 0;
  for (; removed < limit; ++removed) {
    const std::optional<TreeItem> item = TRY(catalog_.zones().at_or_after(first));
    if (!item || item->key >= first + kGroupsPerSegment) break;
    const auto group = TRY(catalog_.objects().read<ZoneGroup>(item->value));
    if (std::ranges::any_of(group.zones, &ZoneRecord::exists)) {
      return fail(Fault::kDamaged, "segment {} has a zone whose basic block is free", raw(segment));
    }
    TRY(catalog_.zones().put(history, item->key, kNullPid));
  }
  return removed;
}

uint64_t ZoneDirectory::stale_log_cost(const LogCosts& costs) {
  return costs.write(sizeof(ZoneRecord));
}

uint64_t ZoneDirectory::allocation_log_cost(const LogCosts& costs) const {
  return costs.write(sizeof(ZoneRecord)) + costs.write(inverse_shape().size);
}

uint64_t ZoneDirectory::creation_log_cost(const LogCosts& costs) const {
  return costs.create_or_remove_zone() + costs.allocate(inverse_shape()) +
         costs.write(sizeof(Reference), 1) + costs.allocate(kGroupShape) +
         ReferenceTree::put_log_cost(costs);
}

uint64_t ZoneDirectory::creation_space() const {
  return sphere::footprint(inverse_shape().size) + sphere::footprint(sizeof(ZoneGroup)) +
         ReferenceTree::kPutSpace;
}

Shape ZoneDirectory::inverse_shape() const {
  return Shape::scalar(regime_.geometry().sectors_per_block() * uint32_t{sizeof(Le64)});
}

Result<Pid> ZoneDirectory::find_or_create_group(History& history, BasicBlock zone) const {
  if (const Pid group = TRY(catalog_.zones().find(key_of(zone))); group != kNullPid) return group;
  const Pid group = TRY(history.allocate(kGroupShape));
  TRY(catalog_.zones().put(history, key_of(zone), group));
  return group;
}

Status ZoneDirectory::write_inverse(History& history, Pid group, BasicBlock zone,
                                    const ZoneChange& change) const {
  if (change.allocated.empty()) return {};
  const auto [low, high] = std::ranges::minmax(change.allocated, {}, &ZoneChange::Allocation::slot);
  const Pid inverse = TRY(catalog_.objects().read_reference(group, slot_of(zone)));
  std::array<Le64, SectorSet::kCapacity> buffer{};
  const std::span addresses(buffer.data(), high.slot - low.slot + 1);
  const size_t offset = low.slot * sizeof(Le64);
  if (addresses.size() != change.allocated.size()) {
    TRY(catalog_.objects().read(inverse, offset, std::as_writable_bytes(addresses)));
  }
  for (const auto& [slot, block] : change.allocated) addresses[slot - low.slot] = raw(block);
  return history.write(inverse, offset, std::as_bytes(addresses));
}

}  // namespace logstor
