// Removes one segment (file or device) from an open store. While an Evacuation exists, the segment
// is draining: no basic block (the unit of allocation) is allocated in it. The caller empties the
// segment in these steps:
// 1. Move each of partitions_left() with the collector, and move the zones (the data sectors, which
//    only the mutator, the program that uses the store, can move).
// 2. Call move_tables_and_spares().
// 3. Repeat until blocks_left() is zero, and then call finish().
//
// Until finish() the segment is a full member of the store, so a crash or a failure loses no data,
// and what has been moved stays moved. Any thread that runs out of space may cancel the evacuation,
// with BlockAllocator::cancel_draining(). Destroying an unfinished Evacuation cancels it too.
//
// Not thread-safe: one thread creates, uses and destroys it, and that thread must not be inside a
// history (transaction).
#pragma once

#include "store/membership/membership.h"

namespace sphere {

class Evacuation {
 public:
  // Starts draining the segment. Fails with kBusy during another evacuation, or while a scrub holds
  // Membership::block_removals(); with kInvalid for segment 0, which holds the root block; and with
  // kNotFound if the store has no such segment.
  static Result<std::unique_ptr<Evacuation>> begin(Membership& membership, SegmentId id);
  ~Evacuation() { heap_.blocks.cancel_draining(); }
  Evacuation(const Evacuation&) = delete;
  Evacuation& operator=(const Evacuation&) = delete;

  // Fails with kNoSpace if the evacuation has been cancelled.
  Status check() const;
  // The number of basic blocks in the segment that are still used, or claimed (reserved in memory).
  uint64_t blocks_left() const { return heap_.blocks.taken_in(id_); }

  // Returns the partitions (blocks of objects) that are still in the segment. Pass each to
  // Collector::move(). Fails with kIo or kDamaged if a page of a partition table cannot be read.
  Result<std::vector<PartitionId>> partitions_left() const;
  // Moves the blocks of the partition tables out of the segment, and gives up or replaces the
  // blocks that the store has claimed there but not used. Each block of a table moves in its own
  // history, while other histories are held off. Fails with kBusy if the running histories do not
  // end in time, and with kNoSpace if no block is free elsewhere. Errors from the pages and the log
  // are passed on, and a failed write of either stops the store (turns it read-only until the next
  // open).
  Status move_tables_and_spares();

  // Takes the empty segment out of the root block, calls `record` to take it out of the caller's
  // configuration, and erases its file. `record` runs under Membership's lock, so it must not call
  // Membership. If `record` fails, its error is returned. Then, as after a crash just before
  // `record`, the segment has still left the store, and Membership::erase_removed() erases the file
  // after the next open.
  //
  // Fails with kNoSpace if the evacuation has been cancelled, and with kBusy if blocks are left or
  // an older history does not end in time. A failed checkpoint, or a failure to write the label or
  // the root block, stops the store. Fails with kIo if the store has already stopped.
  Status finish(const Membership::Recorder& record);

 private:
  Evacuation(Membership& membership, SegmentId id,
             std::unique_lock<std::shared_mutex> removal_lock);

  Failure cancelled() const;
  Status move_table_block(BasicBlock from);
  Status checkpoint_past_records();
  Status label_as(MemberState member_state);

  Membership& membership_;
  Heap& heap_;
  const SegmentId id_;
  std::unique_lock<std::shared_mutex> removal_lock_;
};

}  // namespace sphere
