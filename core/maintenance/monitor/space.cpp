#include "core/maintenance/monitor/space.h"

#include "core/runtime/runtime.h"

namespace logstor {

Space measure_space(Runtime& runtime) {
  const sphere::ZoneRegime& regime = runtime.store().zones();
  const SectorAllocator::Usage usage = runtime.zones().allocator().usage();
  const uint64_t block_size = regime.geometry().block_size();
  // Maps grow only into whole basic blocks, so free sectors in zones are of no use to new data
  // unless they can be packed into such blocks.
  const bool maps_can_grow =
      runtime.packer().can_pack() ||
      runtime.store().heap().reservations().available(AllocationPriority::kMetadata) >=
          runtime.blocks().cost.space({.leaves = 1, .nodes = kTreeLevels, .new_zones = 1});
  const uint64_t zone_bytes = usage.zone_sectors * kBlockSize;
  const uint64_t taken = (regime.blocks().total() - regime.blocks().free()) * block_size;
  return {regime.blocks().total() * block_size, zone_bytes - usage.free_sectors * kBlockSize,
          taken - std::min(taken, zone_bytes), usage.free_sectors * kBlockSize,
          maps_can_grow ? usage.writable_sectors * kBlockSize : 0};
}

std::vector<HostSpace> measure_hosts(const sphere::Store& store,
                                     std::optional<sphere::SegmentId> without) {
  std::vector<HostSpace> hosts;
  std::map<uint64_t, size_t> index_of_filesystem;
  for (const auto& [id, segment] : store.files().segments()) {
    const std::optional<sphere::HostUsage> usage = segment.device->measure_host();
    if (!usage || id == without) continue;
    const auto [entry, is_new] = index_of_filesystem.emplace(usage->filesystem, hosts.size());
    if (is_new) hosts.push_back({segment.path, usage->free_bytes});
    HostSpace& host = hosts[entry->second];
    const uint64_t capacity = segment.blocks * store.files().geometry().block_size();
    host.held_bytes += usage->held_bytes;
    host.growth_bytes += capacity - std::min(capacity, usage->held_bytes);
  }
  return hosts;
}

uint64_t space_on_hosts(sphere::Store& store, std::optional<sphere::SegmentId> without) {
  const uint64_t block_size = store.files().geometry().block_size();
  uint64_t available = 0;
  for (const auto& [id, segment] : store.files().segments()) {
    if (id == without) continue;
    available += segment.blocks * block_size;
    // A segment file that was copied without its holes occupies more than its used basic blocks.
    if (const std::optional<sphere::HostUsage> host = segment.device->measure_host()) {
      const uint64_t taken = std::min(segment.blocks, store.heap().blocks.taken_in(id) + 1);
      available -= std::min(host->held_bytes, taken * block_size);
    }
  }
  for (const HostSpace& host : measure_hosts(store, without))
    available -= std::min(available, host.out_of_reach());
  return available;
}

uint64_t reachable_free_bytes(const Space& space, const sphere::Store& store) {
  uint64_t taken = space.used_bytes();
  for (const HostSpace& host : measure_hosts(store)) taken += host.out_of_reach();
  return std::min(space.free_bytes, space.capacity_bytes - std::min(space.capacity_bytes, taken));
}

// A live sector belongs to the disk, or to one file, or else only to snapshots and clones.
Result<uint64_t> measure_snapshot_bytes(Runtime& runtime, const Progress& progress) {
  CatalogRecord catalog{};
  uint64_t in_use = 0;
  {
    const WriteLock lock = runtime.commits().lock_for_write();
    catalog = TRY(runtime.catalog().read());
    in_use = TRY(runtime.tree(lock).read(version_id(catalog.disk))).mapped_blocks;
  }
  if (catalog.snapshot_count + catalog.hidden_count + catalog.clone_count == 0) return 0;
  InodeId id = kNoInode;
  do {
    TRY(report(progress, "counting files", 0, 0));
    TRY(runtime.inodes().read([&](const InodeView& view) -> Status {
      id = TRY(view.inode_after(id));
      const Result<Inode> inode = view.inode(id);
      if (id == kNoInode || inode.failed_with(Fault::kNotFound)) return {};
      if (TRY(inode).has(kMapped)) in_use += inode->count;
      return {};
    }));
  } while (id != kNoInode);
  return (catalog.live_sectors - std::min<uint64_t>(catalog.live_sectors, in_use)) * kBlockSize;
}

}  // namespace logstor
