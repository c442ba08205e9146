// Knows which partitions have room for objects, and promises it ahead of time: a history that
// brings a Reservation cannot run out of space. Promises beyond the partitions' room are backed by
// spare basic blocks, already claimed from the store and the host.
//
// Thread-safe. Its lock is taken before the block allocator's.
#pragma once

#include "store/object/object_format.h"
#include "store/partition/block_allocator.h"

namespace sphere {

class RoomLedger;

// Room for objects, counted in their footprint(). It belongs to one thread at a time.
class Reservation {
 public:
  explicit Reservation(RoomLedger& ledger) : ledger_(&ledger) {}
  ~Reservation() { shrink(bytes_); }
  Reservation(Reservation&& other) noexcept
      : ledger_(other.ledger_), bytes_(std::exchange(other.bytes_, 0)) {}
  Reservation& operator=(Reservation&&) = delete;

  uint64_t bytes() const { return bytes_; }
  Status grow(uint64_t bytes, Urgency urgency);
  void shrink(uint64_t bytes);
  void take_from(Reservation& other, uint64_t bytes);

 private:
  RoomLedger* ledger_;
  uint64_t bytes_ = 0;
};

class RoomLedger {
 public:
  RoomLedger(const Geometry& geometry, BlockAllocator& blocks)
      : geometry_(geometry), blocks_(blocks) {}

  // The lowest partition in which any object fits. Filling those lets the others drain.
  std::optional<PartitionId> first_with_room() const;
  bool has_room(PartitionId id) const;
  void update(PartitionId id, const PartitionFill& fill);
  // Forgets an empty partition, unless its room is promised.
  bool try_withdraw(PartitionId id);

  // Turns a spare block into a partition, through `create`. Only one thread may at a time.
  Status open_partition(const std::function<Result<PartitionId>(BasicBlock)>& create);
  // Frees the spare blocks that back no promise. When `closing`, no promise will be called in.
  void release_spares(bool closing = false);
  // Those whose segment is withheld.
  Status replace_spares();

  uint64_t room_in(const PartitionFill& fill) const;
  // How much more a reservation of this urgency could get, if the host has the space.
  uint64_t available(Urgency urgency) const;

 private:
  friend Reservation;

  uint64_t total_room() const {
    return partition_room_ + opening_room_ + spares_.size() * room_in({});
  }
  uint64_t available_locked(Urgency urgency) const;
  void set_room(PartitionId id, uint64_t room);
  Status promise(uint64_t bytes, Urgency urgency);

  const Geometry geometry_;
  BlockAllocator& blocks_;

  mutable std::mutex mutex_;
  absl::btree_map<PartitionId, uint32_t> room_;
  uint64_t partition_room_ = 0;
  std::vector<BasicBlock> spares_;
  uint64_t opening_room_ = 0;  // Of a spare that is becoming a partition.
  std::atomic<uint64_t> promised_ = 0;
};

}  // namespace sphere
