#include "core/maintenance/compact/packing.h"

namespace logstor {

Packing Packing::plan(const ZoneDirectory& directory, DamageTracker& damage, uint32_t zone_size) {
  std::vector<uint64_t> zones_with(zone_size + 1);
  uint64_t zones = 0;
  uint64_t live = 0;
  directory.scan_readable(0, kTreeKeys, damage, [&](BasicBlock /*zone*/, const ZoneRecord& record) {
    ++zones_with[record.live.size()];
    ++zones;
    live += record.live.size();
  });
  Packing packing(directory, damage, zone_size);
  // Keep two more zones, because the free sectors of the open zones cannot be filled.
  const uint64_t kept = sphere::divide_up(live, zone_size) + 2;
  if (zones <= kept) return packing;

  uint64_t drained = zones - kept;
  uint32_t level = 0;
  for (; drained >= zones_with[level]; ++level) drained -= zones_with[level];
  packing.first_kept_ = {level, BasicBlock{}};
  directory.scan_readable(0, kTreeKeys, damage, [&](BasicBlock zone, const ZoneRecord& record) {
    if (record.live.size() != level || drained == 0) return;
    --drained;
    packing.first_kept_.second = BasicBlock{raw(zone) + 1};
  });
  return packing;
}

std::optional<BasicBlock> Packing::next_target() {
  return targets_.next([&](BasicBlock zone, const ZoneRecord& record) {
    return record.live.size() < zone_size_ && !drains(zone, record);
  });
}

}  // namespace logstor
