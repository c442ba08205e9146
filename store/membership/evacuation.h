// The removal of one segment from an open store. While this exists, nothing new is put there. It
// moves the store's own pages away, and the mutator moves its zones. Until finish() the segment is
// a full member, so a crash or a failure loses nothing and keeps the work done so far.
//
// Anyone who runs out of room may call it off, with BlockAllocator::readmit().
// It belongs to one thread, which must not be inside a history.
#pragma once

#include "store/membership/membership.h"

namespace sphere {

class Evacuation {
 public:
  // Fails with kBusy during another, or while anyone keeps places.
  static Result<std::unique_ptr<Evacuation>> begin(Membership& membership, SegmentId id);
  ~Evacuation() { heap_.blocks.cancel_draining(); }
  Evacuation(const Evacuation&) = delete;
  Evacuation& operator=(const Evacuation&) = delete;

  // Fails with kNoSpace once it has been called off.
  Status check() const;
  // The basic blocks that are still used or claimed there.
  uint64_t blocks_left() const { return heap_.blocks.taken_in(id_); }

  // The partitions of objects there, each for Collector::move().
  Result<std::vector<PartitionId>> partitions_left() const;
  // Moves the partition tables and the blocks that are only claimed. It waits for running histories
  // as the global collector does.
  Status move_the_rest();

  // Needs no blocks left. `record` runs once the store has let the segment go. If that fails, or a
  // crash comes between, the file stays for Membership::erase_removed().
  Status finish(const Membership::Recorder& record);

 private:
  Evacuation(Membership& membership, SegmentId id, std::unique_lock<std::shared_mutex> places);

  Failure called_off() const;
  Status move_table_block(BasicBlock from);
  Status outlive_records();
  Status label_as(MemberState member_state);

  Membership& membership_;
  Heap& heap_;
  const SegmentId id_;
  std::unique_lock<std::shared_mutex> places_;
};

}  // namespace sphere
