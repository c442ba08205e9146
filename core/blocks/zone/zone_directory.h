// Stores a record for every zone. A zone is one basic block (the store's unit of allocation,
// usually 1 MiB) of data sectors. Its live bitmap says which sectors some forward map uses. Its
// inverse map gives the block address that each live sector holds.
//
// It takes no lock. The caller holds the commit lock to change the directory or to read an inverse
// map. The SectorAllocator, a compaction and an evacuation (the emptying of a segment) read bitmaps
// without that lock. That is safe because every sector whose bit a running history (transaction)
// changes is reserved in the allocator. Also, only an evacuation removes ZoneGroups. An evacuation
// never runs during a compaction, and it waits for the allocator's reads.
//
// Calls fail with kDamaged if a record is malformed or disagrees with the maps, or with the error
// of reading or changing an object. A failed change may be half made, so its history must not be
// committed.
#pragma once

#include <absl/container/btree_map.h>

#include "core/base/catalog.h"
#include "core/base/damage_tracker.h"
#include "core/base/tokens.h"
#include "core/blocks/zone/sector_set.h"

namespace logstor {

constexpr uint32_t kZonesPerGroup = 64;

struct ZoneRecord {
  Le64 partition{0};  // Zero if the basic block is not a zone.
  SectorSet live;

  bool exists() const { return partition != 0; }
};

// One stored object, for consecutive basic blocks. Their bitmaps lie together, so that a search for
// the emptiest zones reads little.
struct ZoneGroup {
  // Each inverse map is an array with one block address per sector, valid while the sector is live.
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

  // If the basic block is not a zone, the record's exists() is false.
  Result<ZoneRecord> read(BasicBlock zone) const;
  // inverse_map_of() returns a zone's inverse map, or null if the basic block is not a zone.
  // address_in() reads from that map the block address of the sector at `slot` (its index in the
  // zone). The sector must be live.
  Result<Pid> inverse_map_of(const WriteToken& token, BasicBlock zone) const;
  Result<BlockAddress> address_in(const WriteToken& token, Pid inverse_map, uint32_t slot) const;
  // Visits the zones of up to `groups` groups, from the one at `cursor` (zero to begin). Returns
  // the next cursor, or zero if the groups ran out first.
  Result<uint64_t> scan(uint64_t cursor, uint64_t groups, const Visitor& visit) const;
  // Like scan(), but passes over what cannot be read, and notes that in `damage`.
  uint64_t scan_readable(uint64_t cursor, uint64_t groups, DamageTracker& damage,
                         const Visitor& visit) const;

  // Writes `changes` to the bitmaps, the inverse maps and the catalog's counters. It creates the
  // zone for a claimed basic block that gets its first sectors.
  Status apply(History& history, ZoneChanges& changes) const;
  // Removes a zone and its partition. The zone must exist and have no live sector.
  Status remove_empty(History& history, BasicBlock zone) const;
  // Removes up to `limit` groups of a segment that has no zones, and returns how many. Fails with
  // kDamaged if a group still has a zone.
  Result<uint64_t> remove_groups(History& history, sphere::SegmentId segment, uint64_t limit) const;

  // Upper bounds for one zone, in bytes. The first three are the log for marking sectors stale, for
  // marking them live, and for creating the zone. The last is the object space for creating it.
  static uint64_t stale_log_cost(const LogCosts& costs);
  uint64_t allocation_log_cost(const LogCosts& costs) const;
  uint64_t creation_log_cost(const LogCosts& costs) const;
  uint64_t creation_space() const;

 private:
  uint64_t group_after_damage(uint64_t key) const;
  Shape inverse_shape() const;
  Result<Pid> find_or_create_group(History& history, BasicBlock zone) const;
  Status write_inverse(History& history, Pid group, BasicBlock zone,
                       const ZoneChange& change) const;

  const Catalog& catalog_;
  sphere::ZoneRegime& regime_;
};

}  // namespace logstor
