// Allocates the sectors that new data is written to. A zone is one basic block (the store's unit of
// allocation, usually 1 MiB) of data sectors. The allocator hands out the free sectors of one open
// zone in order. While the zones waste little space, it opens an empty zone next. Once they waste
// more, it refills the free sectors of the emptiest zones. It never copies data to make space. A
// second open zone takes the data that is moved by a compaction, or by the evacuation of a segment.
//
// A sector is free if it is neither live in the zone's stored bitmap nor reserved in memory. It is
// reserved from when its zone is opened until a transaction marks it live. When a transaction makes
// it stale (named by no map), it is reserved again, until that transaction is durable and all
// earlier reads have ended.
//
// Thread-safe. It has a lock of its own, and the caller may hold any lock of the core. Allocating
// fails with kNoSpace if the store or its host is full. Any call that returns a Status or a Result
// can pass on the device's error. A zone whose record cannot be read is noted as damage, and counts
// as having no free sector.
#pragma once

#include <absl/container/btree_set.h>
#include <absl/container/flat_hash_map.h>
#include <absl/container/flat_hash_set.h>

#include "core/blocks/zone/zone_directory.h"
#include "store/base/fair_mutex.h"

namespace logstor {

// Consecutive sectors within one zone.
struct Extent {
  Sector first;
  uint32_t count;
  bool in_new_zone;  // Its commit may have to create the zone.
};
using Extents = std::vector<Extent>;

class SectorAllocator {
 public:
  struct Usage {
    uint64_t zone_sectors;      // All the sectors of all zones.
    uint64_t free_sectors;      // Free in those zones, counting what the open zones have left.
    uint64_t writable_sectors;  // Free, or in basic blocks that data may still claim.
  };

  // Returns the next zone whose free sectors moved data should fill, or nothing if there are no
  // more. It is called under the allocator's lock, so it must not call the allocator.
  using ZoneSource = std::function<std::optional<BasicBlock>()>;

  SectorAllocator(const ZoneDirectory& directory, sphere::ZoneRegime& regime, DamageTracker& damage,
                  uint64_t zones, uint64_t live_sectors);

  // Allocates `count` sectors for a write, or none if it fails. A priority above kData may use the
  // basic blocks that are kept back from ordinary writes.
  Result<Extents> take(uint64_t count, AllocationPriority priority);
  // Allocates `count` sectors for moved data, and appends them to `taken`. They come from the zones
  // that `targets` names, or from new zones if `targets` is unset. Fails with kNoSpace when those
  // zones run out. After a failure, the caller still owns the sectors in `taken`.
  Status take_for_moves(uint64_t count, const ZoneSource& targets, Extents& taken);
  struct SpaceForMoves {
    uint64_t open_sectors;
    uint64_t fresh_zones;
  };
  // Returns the sectors left in the open zone for moves, and how many new zones moves may claim.
  SpaceForMoves space_for_moves() const;
  // Frees sectors that were allocated but never entered in a map. No read may still be using them.
  // For `trim`, see free_stale().
  void release(std::span<const Extent> extents, bool trim = false);

  // The three steps of a transaction, in order. Before the bitmaps change, the stale sectors are
  // reserved, so that they do not look free too early.
  void reserve_stale(const ZoneChanges& changes);
  // Once the bitmaps call the new sectors live, those need no reservation. They are unreserved at
  // once, because the next transaction may make them stale before this one is durable.
  void note_applied(const ZoneChanges& changes);
  // Once the transaction is durable and earlier reads have ended, the stale sectors become free.
  // With `trim`, holes are punched for them later, as they are not expected to be refilled soon.
  void free_stale(const ZoneChanges& changes, bool trim);

  // Reports a zone that an earlier mount left empty, so that it is reused or removed.
  void note_empty(BasicBlock zone);
  // Takes up to `limit` empty zones out of use, and returns them. The caller must remove them from
  // the zone directory, and then pass each to forget().
  std::vector<BasicBlock> withdraw_empty(size_t limit);
  void forget(BasicBlock zone);
  // Punches holes for the free sectors of one zone in which sectors were freed with `trim`. Returns
  // false if no such zone is waiting. It may flush the segments and the log, and a failure of that
  // stops the store (turns it read-only until it is reopened).
  Result<bool> punch_one_zone();
  // Whether writes or moves are filling this zone.
  bool is_open(BasicBlock zone) const;
  void close_open_zones();
  // Closes an open zone that is on a draining segment. Call it after a segment starts to drain;
  // from then on, no sector is allocated there.
  void close_draining_zones();
  // Allocates no sector in these zones, so that they can be emptied, until the next call replaces
  // the list. An open zone among them is closed.
  void keep_out_of(absl::flat_hash_set<BasicBlock> zones);
  // Waits until the allocator has finished any read of the zone directory that it has begun.
  void wait_for_reads() const { const std::lock_guard lock(mutex_); }

  Usage usage() const;
  // The most sectors that uncommitted writes should take. table_limit() is for each of a volume's
  // two tables (active and frozen), and files_limit() is for all files together. The sectors that
  // those writes replace cannot be refilled before the commit. So two tables and the files must fit
  // in the space that zones may waste, which is 256 MiB plus half of the live data. Neither call
  // takes a lock.
  uint64_t table_limit() const { return slack() / 2; }
  uint64_t files_limit() const { return slack() / 4; }

 private:
  // A zone that is being filled: the tail of one log of data.
  struct OpenZone {
    BasicBlock zone{};
    SectorSet sectors;  // Reserved, and not yet handed out.
  };

  SectorSet free_in(BasicBlock zone) const;
  // Whether the zone is being emptied, by an evacuation or after keep_out_of().
  bool is_off_limits(BasicBlock zone) const;
  void reserve(BasicBlock zone, const SectorSet& sectors);
  void unreserve(BasicBlock zone, const SectorSet& sectors);
  void punch_later(BasicBlock zone);
  int64_t writable() const;
  // How many sectors the zones may have besides the live ones, before refilling is preferred to
  // claiming new zones.
  uint64_t slack() const;
  bool prefers_refilling() const;
  uint64_t blocks_for_moves() const;

  Extent take_run(OpenZone& open, uint64_t most);
  void close(OpenZone& open);
  Status open_for_writes(AllocationPriority priority);
  Status open_for_moves(const ZoneSource& targets);
  void open_fresh(OpenZone& open, BasicBlock claimed);
  Result<bool> try_open(OpenZone& open, BasicBlock zone);
  Result<bool> open_emptiest(bool search_all);
  void find_candidates();

  const ZoneDirectory& directory_;
  sphere::ZoneRegime& regime_;
  DamageTracker& damage_;
  const uint32_t zone_size_;
  const SectorSet whole_zone_;

  mutable sphere::FairMutex mutex_;
  uint64_t zone_sectors_;
  uint64_t free_sectors_;  // Includes those of the open zones.
  std::atomic<uint64_t> live_sectors_;
  OpenZone writes_, moves_;
  absl::flat_hash_map<BasicBlock, SectorSet> reserved_;
  absl::flat_hash_set<BasicBlock> new_zones_;  // Claimed, and not yet in the directory.
  absl::flat_hash_set<BasicBlock> kept_out_;
  absl::btree_set<BasicBlock> maybe_empty_;
  absl::btree_set<BasicBlock> to_punch_;
  std::vector<BasicBlock> candidates_;  // Zones to refill, with the emptiest last.
  uint64_t search_cursor_ = 0;
};

}  // namespace logstor
