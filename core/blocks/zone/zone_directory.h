// Each zone's live bitmap and inverse map, found by its basic block.
//
// Changes need `mutator`. The SectorAllocator and the Mover's owner read bitmaps without it: the
// bits that a running history changes are all held, and only that owner ever removes a group.
#pragma once

#include <absl/container/btree_map.h>

#include "core/base/catalog.h"
#include "core/base/tokens.h"
#include "core/blocks/zone/sector_set.h"

namespace logstor {

constexpr uint32_t kZonesPerGroup = 64;

struct ZoneRecord {
  Le64 partition{0};  // Zero where the basic block is no zone.
  SectorSet live;

  bool exists() const { return partition != 0; }
};

// Bitmaps lie together, so that a search for the emptiest zones reads little.
struct ZoneGroup {
  // Each is a scalar with one block address per sector, which holds while the sector is live.
  std::array<Reference, kZonesPerGroup> inverse_maps;
  std::array<ZoneRecord, kZonesPerGroup> zones;
};
static_assert(sizeof(ZoneGroup) == 3072);

// What one history does to one zone.
struct ZoneChange {
  struct Allocation {
    uint32_t slot;
    BlockAddress block;
  };
  std::vector<Allocation> allocated;
  SectorSet stale;
  bool is_empty_after = false;  // Filled in by ZoneDirectory::apply().
};
using ZoneChanges = absl::btree_map<BasicBlock, ZoneChange>;

class ZoneDirectory {
 public:
  using Visitor = std::function<void(BasicBlock, const ZoneRecord&)>;

  ZoneDirectory(const Catalog& catalog, sphere::ZoneRegime& regime)
      : catalog_(catalog), regime_(regime) {}

  Result<ZoneRecord> read(BasicBlock zone) const;
  // Together, these two give the block address that a live sector holds.
  Result<Pid> inverse_map_of(const WriteToken& token, BasicBlock zone) const;
  Result<BlockAddress> address_in(const WriteToken& token, Pid inverse_map, uint32_t slot) const;
  // Visits the zones of up to `groups` groups, from the one at `cursor`. Returns the next cursor,
  // which is zero after the last group.
  Result<uint64_t> scan(uint64_t cursor, uint64_t groups, const Visitor& visit) const;

  // Makes a zone of each claimed block that gets its first sectors.
  Status apply(History& history, ZoneChanges& changes) const;
  Status remove_empty(History& history, BasicBlock zone) const;
  // Removes up to `limit` groups of a segment that has no zones, and returns how many.
  Result<uint64_t> remove_groups(History& history, sphere::SegmentId segment, uint64_t limit) const;

  // Upper bounds, per zone.
  static uint64_t stale_log_cost(const LogCosts& costs);
  uint64_t allocation_log_cost(const LogCosts& costs) const;
  uint64_t creation_log_cost(const LogCosts& costs) const;
  uint64_t creation_space() const;

 private:
  Shape inverse_shape() const;
  Result<Pid> find_or_create_group(History& history, BasicBlock zone) const;
  Status write_inverse(History& history, Pid group, BasicBlock zone,
                       const ZoneChange& change) const;

  const Catalog& catalog_;
  sphere::ZoneRegime& regime_;
};

}  // namespace logstor
