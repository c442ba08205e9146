// The shared state of the object layer: the block allocator, the partition table, space
// reservations, pins, locks and so on. Histories (transactions) and the collectors all work through
// one Heap. A partition is the set of objects in one basic block (the unit of allocation, usually 1
// MiB). When a partition moves to another block, the Heap delays the reuse of the old one.
//
// Thread-safe, except for the calls that open and close the store: load(), claim_standby() and
// keep_standby_on_host(). Each member's header gives that member's rules. Methods pass on the
// errors of the page cache and the log, such as kIo and kDamaged.
#pragma once

#include <map>

#include "store/object/descriptor_cache.h"
#include "store/object/history_gate.h"
#include "store/object/marks.h"
#include "store/object/pins.h"
#include "store/object/reservation_ledger.h"
#include "store/partition/partition_locks.h"
#include "store/partition/shared_blocks.h"

namespace sphere {

struct Heap {
  // `on_garbage` is called whenever a partition is reported to have garbage; see GarbageEstimates.
  Heap(SegmentSet& segments, Journal& shared_journal, const StoreOptions& options,
       std::function<void()> on_garbage);

  // Reads the bitmaps and partition tables. Call once, after recovery and before any other use.
  // Fails with kDamaged if they are malformed, or kUnsupported if the store has an object kind that
  // the options do not define.
  Status load(SegmentSet& segments);

  ReservationLedger& reservations(Regime regime = Regime::kSmallObjects) {
    return ledgers.at(regime);
  }
  // Calls ReservationLedger::release_spares() for every regime (class of partitions).
  void release_spares(bool closing = false);
  // Lists the partitions that hold objects, which leaves out the zones (blocks of raw data
  // sectors).
  Result<std::vector<PartitionId>> object_partitions() const;
  // Whether the partition exists. Takes `allocation_mutex`, so the caller must not hold that. This
  // waits for a history that is opening a partition: a new partition is in the table before it is
  // locked or its free space is recorded.
  Result<bool> has_partition(PartitionId id);
  // Frees blocks that no partition occupies any more, and that are still claimed (reserved in
  // memory). It first waits for current readers, so the caller must not hold
  // ObjectReader::guard_reads(). It then logs that redo must skip the blocks' old pages. If that
  // log write fails, the store stops (turns read-only until the next open) and the blocks stay
  // claimed.
  void free_blocks(std::span<const BasicBlock> left);
  // Like free_blocks(), for blocks that the on-disk partition table may still point to. They stay
  // claimed until free_vacated_blocks() has taken a checkpoint, so that losing the log loses only
  // the changes since the last checkpoint.
  void vacate_blocks(std::span<const BasicBlock> left);
  // The number of blocks that wait for free_vacated_blocks().
  size_t vacated_blocks() const;
  // If there are vacated blocks, takes a checkpoint and frees them. A failure stops the store.
  Status free_vacated_blocks();

  // Claims the collector's standby block, when the store opens and nothing else runs. The collector
  // needs a block to copy into before it can free any, so one stays claimed, with its host space
  // allocated. Finding no free block is not an error.
  Status claim_standby(bool after_crash);
  // Hands the standby block, if there is one, to the caller. The next block freed replaces it.
  std::optional<BasicBlock> take_standby();
  // Called on closing. Leaves host space allocated under the lowest free block, which is the one
  // that the next open will claim as its standby.
  void keep_standby_on_host();
  // Frees the vacated blocks, and replaces the standby and spare blocks that lie in the segment
  // that is being evacuated. Fails with kNoSpace if there is no replacement.
  Status replace_idle_blocks();

  const Geometry geometry;
  const ExtensionSet extensions;
  const bool background_threads;
  Journal& journal;
  BlockAllocator blocks;
  PartitionTable partitions;
  SharedBlocks shared_blocks;
  ObjectReader objects;
  std::map<Regime, ReservationLedger> ledgers;
  DescriptorCache descriptors;
  GarbageEstimates garbage_estimates;
  Pins pins;
  Marks marks;
  HistoryGate gate;
  PartitionLocks locks;
  // Held to place one object or open a partition. It is taken after partition locks, and before the
  // internal locks of the other members.
  std::mutex allocation_mutex;

 private:
  void free_locked(BasicBlock block);

  mutable std::mutex vacated_mutex_;  // Guards `standby_` and `vacated_`.
  std::optional<BasicBlock> standby_;
  std::vector<BasicBlock> vacated_;
};

}  // namespace sphere
