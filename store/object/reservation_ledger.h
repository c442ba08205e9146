// Tracks the free space for objects in the partitions (blocks of objects) of one regime (class of
// partitions), and lets callers reserve that space in advance. A history (transaction) that holds a
// large enough Reservation cannot run out of object space. Reservations beyond the partitions' free
// space are backed by spares: basic blocks that are already claimed from the allocator and have
// their space on the host. All of this is in memory only.
//
// The ledger is thread-safe. It calls the block allocator while it holds its own lock.
#pragma once

#include "store/object/object_format.h"
#include "store/partition/block_allocator.h"

namespace sphere {

class ReservationLedger;

// Reserved bytes of object space, measured as footprint() does. Destroying it releases what is
// left. It belongs to one thread at a time.
class Reservation {
 public:
  explicit Reservation(ReservationLedger& ledger) : ledger_(&ledger) {}
  ~Reservation() { shrink(bytes_); }
  Reservation(Reservation&& other) noexcept
      : ledger_(other.ledger_), bytes_(std::exchange(other.bytes_, 0)) {}
  Reservation& operator=(Reservation&&) = delete;

  uint64_t bytes() const { return bytes_; }
  // Reserves `bytes` more. Fails with kNoSpace if the store has no space left for this priority, or
  // if the host is full. Passes on kIo and kDamaged from BlockAllocator::claim(). A failure leaves
  // the reservation unchanged.
  Status grow(uint64_t bytes, AllocationPriority priority);
  // Releases `bytes`, which must not exceed bytes().
  void shrink(uint64_t bytes);
  // Moves `bytes` of another reservation from the same ledger into this one. `other` must hold that
  // many.
  void take_from(Reservation& other, uint64_t bytes);

 private:
  ReservationLedger* ledger_;
  uint64_t bytes_ = 0;
};

class ReservationLedger {
 public:
  ReservationLedger(const Geometry& geometry, BlockAllocator& blocks)
      : geometry_(geometry), blocks_(blocks) {}

  // Returns the lowest partition in which an object of any size fits, or nullopt if a new one must
  // be opened. Filling the lowest first lets the higher ones empty.
  std::optional<PartitionId> first_with_space() const;
  // Whether an object of any size still fits in the partition.
  bool has_space(PartitionId id) const;
  // Records the partition's free space after its fill has changed.
  void update(PartitionId id, const PartitionFill& fill);
  // Stops offering the partition's free space, before the partition is removed or rewritten.
  // Returns false, and changes nothing, if reservations depend on that space.
  bool try_withdraw(PartitionId id);

  // Turns a spare block into a partition by calling `create`, whose error it passes on. `create`
  // runs without the ledger's lock, and if it fails the block stays a spare. Does nothing if some
  // partition has space by now. The caller must hold a reservation that is not empty, and also
  // Heap::allocation_mutex, so that only one thread does this at a time.
  Status open_partition(const std::function<Result<PartitionId>(BasicBlock)>& create);
  // Frees the spare blocks that no reservation needs. With `closing` it frees all, because no
  // reservation will be used any more.
  void release_spares(bool closing = false);
  // Replaces the spare blocks that lie in the segment that is being evacuated. Fails with kNoSpace,
  // kIo or kDamaged from BlockAllocator::claim(), and may have replaced some by then.
  Status replace_spares();

  // Returns how many bytes can be reserved in a partition with this fill.
  uint64_t space_in(const PartitionFill& fill) const;
  // Returns how many more bytes could be reserved at this priority, if the host has the space.
  uint64_t available(AllocationPriority priority) const;

 private:
  friend Reservation;

  uint64_t total_space() const {
    return partition_space_ + opening_space_ + spares_.size() * space_in({});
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
  uint64_t opening_space_ = 0;  // The space of a spare that is becoming a partition.
  std::atomic<uint64_t> reserved_ = 0;
};

}  // namespace sphere
