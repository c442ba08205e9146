// Chooses the sectors that new data goes to: in order through one open zone at a time. The next
// zone is an empty one while that is cheap, and otherwise one of the emptiest, whose stale sectors
// are filled. Nothing is ever copied to make space. Data that a compaction moves has an open zone
// of its own.
//
// A sector is vacant if it is neither live nor held. It is held while the bitmaps cannot speak for
// it: from when it is taken until its commit, and from when it goes stale until that is durable
// and no read can still want it. Thread-safe.
#pragma once

#include <absl/container/btree_set.h>
#include <absl/container/flat_hash_map.h>
#include <absl/container/flat_hash_set.h>

#include "core/blocks/zone/zone_directory.h"
#include "store/base/fair_mutex.h"

namespace logstor {

struct Extent {
  Sector first;
  uint32_t count;
  bool in_new_zone;  // Its commit may have to create the zone.
};
using Extents = std::vector<Extent>;

class SectorAllocator {
 public:
  struct Usage {
    uint64_t zone_sectors;
    uint64_t free_sectors;
    uint64_t writable_sectors;  // Vacant, or in basic blocks that data may still claim.
  };

  // Names a zone whose vacant sectors are to be filled. It is called under the allocator's lock.
  using ZoneSource = std::function<Result<std::optional<BasicBlock>>()>;

  SectorAllocator(const ZoneDirectory& directory, sphere::ZoneRegime& regime, uint64_t zones,
                  uint64_t live_sectors);

  Result<Extents> take(uint64_t count, AllocationPriority priority);
  // From `targets`, or from fresh zones if it is unset. After a failure, `taken` has what it got.
  Status take_for_moves(uint64_t count, const ZoneSource& targets, Extents& taken);
  struct SpaceForMoves {
    uint64_t open_sectors;
    uint64_t fresh_zones;
  };
  SpaceForMoves space_for_moves() const;
  // For sectors that were taken, and that no map names and no read can want.
  void release(std::span<const Extent> extents, bool trim = false);

  // The three steps of a transaction, in order. Before the bitmaps change, the stale sectors are
  // reserved, so that they do not look free too early.
  void reserve_stale(const ZoneChanges& changes);
  // Once the bitmaps call the new sectors live, those need no reservation. It must go now, because
  // the next transaction may make them stale before this one is durable.
  void note_applied(const ZoneChanges& changes);
  // Once the transaction is durable and earlier reads have ended, the stale sectors become free.
  // With `trim`, holes are punched for them later, as they are not expected to be refilled soon.
  void free_stale(const ZoneChanges& changes, bool trim);

  // Tells of a zone that an earlier session left empty.
  void note_empty(BasicBlock zone);
  // Stops using up to `limit` empty zones, which the caller removes and then passes to forget().
  Result<std::vector<BasicBlock>> withdraw_empty(size_t limit);
  void forget(BasicBlock zone);
  // Gives the host the vacant sectors of one zone that was settled with `trim`, if there is one.
  Result<bool> trim_one();
  bool is_open(BasicBlock zone) const;
  void close_open_zones();
  // Call once a segment is withheld. No sector is taken there from then on.
  void close_draining_zones();
  // Returns once the reads of the directory that it had begun are over.
  void wait_for_reads() const { const std::lock_guard lock(mutex_); }

  Usage usage() const;
  // The most sectors that each of the volume's two tables, and all files together, should take.
  // What they replace cannot be refilled before their commit, so these three have to stay within
  // the 256 MiB and half of the live data that the zones may waste. They take no lock.
  uint64_t table_limit() const { return slack() / 2; }
  uint64_t files_limit() const { return slack() / 4; }

 private:
  // The end of a logical log.
  struct OpenZone {
    BasicBlock zone{};
    SectorSet sectors;  // Held for what is to come.
  };

  Result<SectorSet> free_in(BasicBlock zone) const;
  void reserve(BasicBlock zone, const SectorSet& sectors);
  void unreserve(BasicBlock zone, const SectorSet& sectors);
  void trim_later(BasicBlock zone);
  int64_t writable() const;
  // What the zones may take of the host besides their live sectors.
  uint64_t slack() const;
  bool prefers_recycling() const;
  uint64_t blocks_for_moves() const;

  Extent take_run(OpenZone& open, uint64_t most);
  void close(OpenZone& open);
  Status open_for_writes(AllocationPriority priority);
  Status open_for_moves(const ZoneSource& targets);
  void open_fresh(OpenZone& open, BasicBlock claimed);
  Result<bool> try_open(OpenZone& open, BasicBlock zone);
  Result<bool> open_emptiest(bool search_all);
  Status find_candidates();

  const ZoneDirectory& directory_;
  sphere::ZoneRegime& regime_;
  const uint32_t zone_size_;
  const SectorSet whole_zone_;

  mutable sphere::FairMutex mutex_;
  uint64_t zone_sectors_;
  uint64_t free_sectors_;  // Includes those of the open zones.
  std::atomic<uint64_t> live_sectors_;
  OpenZone writes_, moves_;
  absl::flat_hash_map<BasicBlock, SectorSet> reserved_;
  absl::flat_hash_set<BasicBlock> new_zones_;  // Claimed, and not yet in the directory.
  absl::btree_set<BasicBlock> maybe_empty_;
  absl::btree_set<BasicBlock> to_trim_;
  std::vector<BasicBlock> candidates_;  // The emptiest last.
  uint64_t search_cursor_ = 0;
};

}  // namespace logstor
