// The regime of zones: partitions of raw sectors, which the mutator writes without logging. Their
// contents must be durable before a history that depends on them commits: either flush() them, or
// have that history carry them in the log.
//
// Thread-safe. The mutator decides which sectors are free, and must not overwrite a sector until
// the history that freed it has committed.
#pragma once

#include <absl/container/flat_hash_map.h>

#include "store/object/history.h"
#include "store/zone/append_buffer.h"

namespace sphere {

class ZoneRegime {
 public:
  ZoneRegime(SegmentSet& segments, Heap& heap)
      : segments_(segments), heap_(heap), appends_(segments) {}

  // A claimed block can be written at once. It is lost in a crash until it is made a zone.
  Result<BasicBlock> claim(AllocationPriority priority);
  void unclaim(BasicBlock block);
  Result<PartitionId> create(History& history, BasicBlock claimed) {
    return heap_.partitions.create(history.log(), Regime::kZone, claimed);
  }
  // Once the history commits, the block is merely claimed again.
  Status remove(History& history, PartitionId zone);

  Status read(Sector first, MutableBytes out) const { return appends_.read(first, out); }
  void prefetch(Sector first, uint64_t count) const { segments_.prefetch(first, count); }
  Status write(Sector first, Bytes data) { return appends_.write(first, data); }
  void start_writeback() { segments_.start_writeback(); }
  // Hands to the device what was written to a sector, or everywhere.
  Status drain(Sector sector) { return appends_.drain(sector); }
  Status drain() { return appends_.drain(); }
  // Makes every completed write durable.
  Status flush();
  // `image` must have been written to the sector already.
  Status journal_data(History& history, Sector sector, Bytes image);

  // Gives unused sectors back to the host, and takes all of a block's again before it is refilled.
  void release(Sector first, uint64_t count);
  Status allocate(BasicBlock block) { return segments_.allocate(block); }

  // Keeps redo from writing to the block, which a full host would refuse once it has holes. It may
  // flush. release() and unclaim() call it, so call it first to do that outside a lock.
  Status void_images(BasicBlock block);

  const Geometry& geometry() const { return heap_.geometry; }
  const BlockAllocator& blocks() const { return heap_.blocks; }
  std::string describe(Sector sector) const { return segments_.describe(sector); }

 private:
  SegmentSet& segments_;
  Heap& heap_;
  AppendBuffer appends_;

  std::mutex mutex_;
  // The blocks with sector images that redo would write, and where the log stood after the last.
  absl::flat_hash_map<BasicBlock, Lsn> journalled_;
  Lsn pruned_at_{};  // The log's tail when `journalled_` was last rid of what lies before it.
  Lsn last_mark_{};
};

}  // namespace sphere
