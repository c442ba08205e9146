#include "core/monitor/space.h"

namespace logstor {

Space measure_space(Engine& engine) {
  const sphere::ZoneRegime& regime = engine.store().zones();
  const SectorAllocator::Usage usage = engine.zones().allocator().usage();
  const uint64_t block_size = regime.geometry().block_size();
  // Maps grow only into whole basic blocks, so stale sectors alone do not make room for new data.
  const bool maps_can_grow = engine.store().heap().room().available(Urgency::kMetadata) >=
                             engine.disk().room_for_a_write();
  const uint64_t zone_bytes = usage.zone_sectors * kBlockSize;
  const uint64_t taken = (regime.blocks().total() - regime.blocks().free()) * block_size;
  return {regime.blocks().total() * block_size, zone_bytes - usage.vacant_sectors * kBlockSize,
          taken - std::min(taken, zone_bytes), usage.vacant_sectors * kBlockSize,
          maps_can_grow ? usage.writable_sectors * kBlockSize : 0};
}

std::vector<HostSpace> measure_hosts(const sphere::Store& store) {
  std::vector<HostSpace> hosts;
  std::map<uint64_t, size_t> index_of_filesystem;
  for (const auto& [id, segment] : store.files().segments()) {
    const std::optional<sphere::HostRoom> room = segment.device->measure_host();
    if (!room) continue;
    const auto [entry, is_new] = index_of_filesystem.emplace(room->filesystem, hosts.size());
    if (is_new) hosts.push_back({segment.path, room->free_bytes});
    HostSpace& host = hosts[entry->second];
    const uint64_t capacity = segment.blocks * store.files().geometry().block_size();
    host.held_bytes += room->held_bytes;
    host.growth_bytes += capacity - std::min(capacity, room->held_bytes);
  }
  return hosts;
}

uint64_t room_on_hosts(const sphere::Store& store) {
  uint64_t room = 0;
  for (const auto& [id, segment] : store.files().segments())
    room += segment.blocks * store.files().geometry().block_size();
  for (const HostSpace& host : measure_hosts(store)) {
    const uint64_t out_of_reach = host.growth_bytes - std::min(host.growth_bytes, host.free_bytes);
    room -= std::min(room, host.held_bytes + out_of_reach);
  }
  return room;
}

}  // namespace logstor
