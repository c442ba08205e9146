// Owns the zone directory (the stored bitmaps) and the sector allocator (the state in memory), and
// keeps the two in step as transactions allocate sectors, free them and remove empty zones. A zone
// is one basic block (the store's unit of allocation, usually 1 MiB) of data sectors.
//
// A method that takes a WriteToken needs the commit lock. The others are thread-safe. A method
// fails with kDamaged if the directory is malformed or disagrees with the change. It also passes on
// the errors of reading or changing an object, such as kIo. After a failure of apply() or remove(),
// the allocator may be out of step with the directory. The caller must then stop the store (turn it
// read-only), and not merely abort the history (transaction).
#pragma once

#include "core/base/tokens.h"
#include "core/blocks/zone/sector_allocator.h"

namespace logstor {

class Zones {
 public:
  using Watcher = std::function<void(const ZoneChanges&)>;
  // Sectors are moved for a user's command, and by the packing of zones. One of each may run.
  enum class WatcherRole { kCommand, kPacking };

  // `zone_count` is the number of zones in the partition table.
  Zones(sphere::Store& store, const Catalog& catalog, const CatalogRecord& record,
        uint64_t zone_count, DamageTracker& damage);

  // add_allocation() notes in `changes` that a sector now holds `block`. add_stale() notes that no
  // map names a sector any more. Nothing else changes until apply().
  void add_allocation(ZoneChanges& changes, Sector sector, BlockAddress block) const;
  void add_stale(ZoneChanges& changes, Sector sector) const;
  // Writes the changes to the bitmaps and the inverse maps. The stale sectors stay reserved until
  // SectorAllocator::free_stale().
  Status apply(const WriteToken& token, History& history, ZoneChanges& changes);

  // From now on, apply() passes every change to `watcher`, under the commit lock and before writing
  // the change. Returns false, and does nothing, if that role has a watcher already.
  bool watch(const WriteToken& token, WatcherRole role, Watcher watcher);
  void stop_watching(const WriteToken& /*token*/, WatcherRole role) { watchers_.erase(role); }

  // Searches part of the directory for the empty zones that an earlier mount left, and tells the
  // allocator of them. Returns false if the search was already complete.
  bool find_empty_at_mount(const WriteToken& token);
  // Removes `zones` from the directory. They must come from SectorAllocator::withdraw_empty().
  Status remove(const WriteToken& token, History& history, std::span<const BasicBlock> zones);
  // Once that removal is durable, frees the zones' basic blocks and punches holes for them.
  void release(std::span<const BasicBlock> zones);

  const ZoneDirectory& directory() const { return directory_; }
  SectorAllocator& allocator() { return allocator_; }

 private:
  sphere::Store& store_;
  DamageTracker& damage_;
  ZoneDirectory directory_;
  SectorAllocator allocator_;
  // The commit lock guards these two.
  std::map<WatcherRole, Watcher> watchers_;
  std::optional<uint64_t> empty_scan_cursor_;  // Set until find_empty_at_mount() is complete.
};

}  // namespace logstor
