// Allocates, reads and writes zones. A zone is a basic block (usually 1 MiB) of raw data sectors,
// which the mutator (the program that uses the store) writes directly, without logging. Each zone
// is a partition (a basic block under a logical id), and a regime is the code that manages one kind
// of partition. To get a zone, claim() a block and create() a zone on it; to free one, remove() the
// zone and unclaim() its block.
//
// Data must be durable before a history (transaction) that refers to it commits. Either flush() it,
// or put a copy in that history's log with journal_data(). The mutator tracks which sectors are
// free, and must not overwrite a sector until the history that freed it has committed.
//
// Thread-safe; the caller needs no lock. A read or write returns the device's error, or kDamaged
// for a sector outside the store. A failure to flush, to write out buffered data or to write the
// log stops the store (turns it read-only until the next open). Any write() may have to write out
// buffered data. Once the store has stopped, reads still work, and writes, flushes and allocations
// fail with kIo. A call that takes a history can also fail with kLogFull, or with kIo or kDamaged
// from a metadata page. The history must then be aborted.
#pragma once

#include <absl/container/flat_hash_map.h>

#include "store/object/history.h"
#include "store/zone/append_buffer.h"

namespace sphere {

class ZoneRegime {
 public:
  ZoneRegime(SegmentSet& segments, Heap& heap)
      : segments_(segments), heap_(heap), appends_(segments) {}

  // Reserves a free basic block in memory, and allocates its space on the host. The block can be
  // written at once, but a crash frees it unless create() has committed. Fails with kNoSpace if the
  // host is full, or if no block is left for this priority. Passes on the errors of the device and
  // of reading the allocation bitmap.
  Result<BasicBlock> claim(AllocationPriority priority);
  // Frees a claimed block, and punches a hole in its place. It may flush. Errors are not reported.
  // If the store has stopped, the block may stay claimed.
  void unclaim(BasicBlock block);
  // Makes a claimed block a zone, as part of `history`. The claim ends if the history commits, and
  // remains after an abort. Fails with kNoSpace or kTooLarge if the table of zones cannot grow.
  Result<PartitionId> create(History& history, BasicBlock claimed) {
    return heap_.partitions.create(history.log(), Regime::kZone, claimed);
  }
  // Removes a zone, as part of `history`. Once the history commits, the caller holds a claim on the
  // block again. Fails with kDamaged if the partition is not a zone.
  Status remove(History& history, PartitionId zone);

  Status read(Sector first, MutableBytes out) const { return appends_.read(first, out); }
  void prefetch(Sector first, uint64_t count) const { segments_.prefetch(first, count); }
  Status write(Sector first, Bytes data) { return appends_.write(first, data); }
  void start_writeback() { segments_.start_writeback(); }
  // Small writes are buffered (see AppendBuffer). These write the buffer to the device, without
  // flushing. The first form does so only if `sector` is in the buffer.
  Status drain(Sector sector) { return appends_.drain(sector); }
  Status drain() { return appends_.drain(); }
  // Makes every completed write durable.
  Status flush();
  // Logs a copy of one sector, which becomes durable when `history` commits, so that the sector
  // needs no flush. `image` must already have been written to the sector with write(). Fails with
  // kLogFull if the history cannot reserve the log space.
  Status journal_data(History& history, Sector sector, Bytes image);

  // Punches a hole in unused sectors of one zone. It may flush. Errors are not reported.
  void release(Sector first, uint64_t count);
  // Allocates all of a block on the host again. Call it before refilling a zone that may have
  // holes. Fails with kNoSpace if the host is full.
  Status allocate(BasicBlock block) { return segments_.allocate_for_data(block); }

  // Makes sure that recovery will not redo any sector of the block that journal_data() has logged.
  // Such a redo would fail if the block had holes by then and the host was full. This may flush the
  // segments and force the log. release() and unclaim() call this function themselves. A caller
  // that will hold a lock around release() or unclaim() can call this function first, to do the
  // waiting outside that lock.
  Status cancel_journalled_redo(BasicBlock block);

  const Geometry& geometry() const { return heap_.geometry; }
  const BlockAllocator& blocks() const { return heap_.blocks; }
  std::string describe(Sector sector) const { return segments_.describe(sector); }

 private:
  SegmentSet& segments_;
  Heap& heap_;
  AppendBuffer appends_;

  std::mutex mutex_;
  // The blocks with journalled sectors that redo would write, each with the log's end just after
  // its latest such record.
  absl::flat_hash_map<BasicBlock, Lsn> journalled_;
  Lsn pruned_at_{};  // The log's tail when older entries were last erased from `journalled_`.
  Lsn last_flushed_record_{};  // The LSN of the latest kSectorsFlushed record.
};

}  // namespace sphere
