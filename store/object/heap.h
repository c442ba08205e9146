// The parts of the object layer that histories and the collector share. Each is thread-safe.
#pragma once

#include <map>

#include "store/object/descriptor_cache.h"
#include "store/object/history_gate.h"
#include "store/object/marks.h"
#include "store/object/pins.h"
#include "store/object/reservation_ledger.h"
#include "store/partition/partition_locks.h"

namespace sphere {

struct Heap {
  Heap(SegmentSet& segments, Journal& shared_journal, const StoreOptions& options,
       std::function<void()> on_garbage);

  // Call once, after recovery.
  Status load(SegmentSet& segments);

  ReservationLedger& reservations(Regime regime = Regime::kSmallObjects) {
    return ledgers.at(regime);
  }
  void release_spares(bool closing = false);
  Result<std::vector<PartitionId>> object_partitions() const;
  // Waits for one that a history is opening, which is in the table before it is locked or has room.
  Result<bool> has_partition(PartitionId id);
  // Frees claimed blocks that partitions have left, once no read can be using them.
  void free_blocks(std::span<const BasicBlock> left);
  // The same for blocks that the table on the disk may still name. They are kept until after a
  // checkpoint, so that losing the log loses no more than what changed since the last one.
  void vacate_blocks(std::span<const BasicBlock> left);
  size_t vacated_blocks() const;
  // Takes that checkpoint, if there are any.
  Status free_vacated_blocks();

  // The collector needs a block to copy into before it can free any, so one stays claimed, with its
  // space on the host. The next block that is freed takes the place of one that was used.
  Status claim_standby(bool after_crash);
  std::optional<BasicBlock> take_standby();
  // Leaves it where the next session will look first, and still with its space.
  void keep_standby_on_host();
  // Gives up the standbys, spares and vacated blocks that lie in a withheld segment.
  Status replace_idle_blocks();

  const Geometry geometry;
  const ExtensionSet extensions;
  const bool background_threads;
  Journal& journal;
  BlockAllocator blocks;
  PartitionTable partitions;
  ObjectReader objects;
  std::map<Regime, ReservationLedger> ledgers;
  DescriptorCache descriptors;
  GarbageEstimates garbage_estimates;
  Pins pins;
  Marks marks;
  HistoryGate gate;
  PartitionLocks locks;
  // Held to place one object or open a partition: after partition locks, and before all the others
  // here.
  std::mutex allocation_mutex;

 private:
  void free_locked(BasicBlock block);

  mutable std::mutex vacated_mutex_;  // Guards these two.
  std::optional<BasicBlock> standby_;
  std::vector<BasicBlock> vacated_;
};

}  // namespace sphere
