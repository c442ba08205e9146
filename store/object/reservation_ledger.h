// Knows which partitions have room for objects, and promises it ahead of time: a history that
// brings a Reservation cannot run out of space. Promises beyond the partitions' room are backed by
// spare basic blocks, already claimed from the store and the host.
//
// Thread-safe. Its lock is taken before the block allocator's.
#pragma once

#include "store/object/object_format.h"
#include "store/partition/block_allocator.h"

namespace sphere {

class ReservationLedger;

// Room for objects, counted in their footprint(). It belongs to one thread at a time.
class Reservation {
 public:
  explicit Reservation(ReservationLedger& ledger) : ledger_(&ledger) {}
  ~Reservation() { shrink(bytes_); }
  Reservation(Reservation&& other) noexcept
      : ledger_(other.ledger_), bytes_(std::exchange(other.bytes_, 0)) {}
  Reservation& operator=(Reservation&&) = delete;

  uint64_t bytes() const { return bytes_; }
  Status grow(uint64_t bytes, AllocationPriority priority);
  void shrink(uint64_t bytes);
  void take_from(Reservation& other, uint64_t bytes);

 private:
  ReservationLedger* ledger_;
  uint64_t bytes_ = 0;
};

class ReservationLedger {
 public:
  ReservationLedger(const Geometry& geometry, BlockAllocator& blocks)
      : geometry_(geometry), blocks_(blocks) {}

  // The lowest partition in which any object fits. Filling those lets the others drain.
  std::optional<PartitionId> first_with_space() const;
  bool has_space(PartitionId id) const;
  void update(PartitionId id, const PartitionFill& fill);
  // Forgets an empty partition, unless its room is promised.
  bool try_withdraw(PartitionId id);

  // Turns a spare block into a partition, through `create`. Only one thread may at a time.
  Status open_partition(const std::function<Result<PartitionId>(BasicBlock)>& create);
  // Frees the spare blocks that back no promise. When `closing`, no promise will be called in.
  void release_spares(bool closing = false);
  // Those whose segment is withheld.
  Status replace_spares();

  uint64_t space_in(const PartitionFill& fill) const;
  // How much more a reservation of this urgency could get, if the host has the space.
  uint64_t available(AllocationPriority priority) const;

 private:
  friend Reservation;

  uint64_t total_space() const {
    return partition_space_ + opening_reservation_ + spares_.size() * space_in({});
  }
  uint64_t available_locked(AllocationPriority priority) const;
  void set_free_space(PartitionId id, uint64_t space);
  Status promise(uint64_t bytes, AllocationPriority priority);

  const Geometry geometry_;
  BlockAllocator& blocks_;

  mutable std::mutex mutex_;
  absl::btree_map<PartitionId, uint32_t> space_;
  uint64_t partition_space_ = 0;
  std::vector<BasicBlock> spares_;
  uint64_t opening_reservation_ = 0;  // Of a spare that is becoming a partition.
  std::atomic<uint64_t> promised_ = 0;
};

}  // namespace sphere
