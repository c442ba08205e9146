// Keeps the zone directory and the sector allocator in step, and gives unused space back to the
// host. The caller holds `mutator` for all but allocator() and trim_one().
#pragma once

#include "core/blocks/zone/sector_allocator.h"

namespace logstor {

class Zones {
 public:
  Zones(Context& context, const Catalog& catalog, const CatalogRecord& record, uint64_t zone_count);

  void add_allocation(ZoneChanges& changes, Sector sector, BlockAddress block) const;
  void add_stale(ZoneChanges& changes, Sector sector) const;
  Status apply(History& history, ZoneChanges& changes);
  // Call once the history has committed. Stale and `superseded` sectors become vacant, when the
  // reads that may want them have ended.
  void settle(const ZoneChanges& changes, std::span<const Extent> superseded, bool trim);

  // Shows `watcher` all changes from now on, as they are applied. False if there is one already.
  bool watch(std::function<void(const ZoneChanges&)> watcher);
  void stop_watching() { watcher_ = {}; }

  // One step of returning empty zones. False if there was nothing to do.
  Result<bool> release_some();

  // One step of forgetting a segment that has no zones left. False if there was nothing to do.
  Result<bool> forget_some_of(sphere::SegmentId segment);

  const ZoneDirectory& directory() const { return directory_; }
  SectorAllocator& allocator() { return allocator_; }

 private:
  Status remove(std::span<const BasicBlock> zones);

  Context& context_;
  ZoneDirectory directory_;
  SectorAllocator allocator_;
  std::function<void(const ZoneChanges&)> watcher_;
  std::optional<uint64_t> inherited_cursor_;  // While looking for an earlier session's empty zones.
};

}  // namespace logstor
