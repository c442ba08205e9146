// Allocates basic blocks, the units (usually 1 MiB) into which segments are divided. Allocation has
// two steps:
//
// 1. claim() reserves a free block in memory only, and allocates its space on the host.
//
// 2. mark_used() sets the block's bit in an on-disk bitmap, in a history (transaction). Each bitmap
// covers a run of blocks, called a group.
//
// Freeing is the reverse: mark_free() clears the bit and leaves the block claimed, and the caller
// calls unclaim() after the commit. So a block is never reused before the history that freed it is
// durable. A crash drops all claims.
//
// Thread-safe, except for load(), release_free_space() and for_each_used(). The caller must not
// hold a page latch. Calls that read or log a bitmap pass on the errors of the page cache and the
// log, such as kIo, kDamaged and kLogFull. After a failed mark_used() or mark_free(), the caller
// must abort its history.
#pragma once

#include <absl/container/btree_map.h>

#include <bitset>

#include "store/journal/virtual_log.h"
#include "store/partition/block_set.h"

namespace sphere {

// From lowest to highest. Each priority must leave some blocks free for the higher ones, so that a
// full store can still do the work that frees space.
enum class AllocationPriority {
  kData,      // New data.
  kMetadata,  // The objects that describe it.
  kFreeing,   // Discards and deletions.
  kInternal,  // The collector and the partition table.
};

class BlockAllocator {
 public:
  BlockAllocator(SegmentSet& segments, PageCache& cache) : segments_(segments), cache_(cache) {}

  // Returns the initial bitmap pages of the groups that a segment gains by growing from
  // `old_blocks` to `new_blocks`.
  static std::vector<Page> new_bitmaps(const Geometry& geometry, SegmentId segment,
                                       uint64_t old_blocks, uint64_t new_blocks);
  // Counts the free blocks in the bitmaps. Call once, after recovery.
  Status load();
  // Makes the blocks of a newly attached segment available. Its bitmaps must be new.
  void add_segment(SegmentId id);
  // Stops allocating from a segment that is to be evacuated, and leaves its free blocks out of
  // available(). Only one segment drains at a time.
  void start_draining(SegmentId id);
  // Allocates from the draining segment again. Returns false if no segment was draining.
  bool cancel_draining();
  bool is_any_draining() const { return draining_.load() != kMaxSegments; }
  bool is_draining(SegmentId id) const { return draining_.load() == raw(id); }
  bool is_draining(BasicBlock block) const { return is_draining(segment_of(block)); }
  // Counts the segment's used or claimed blocks, except the first of each group, which holds the
  // bitmap.
  uint64_t taken_in(SegmentId id) const;
  // Removes the segment from the allocator. Returns false, and changes nothing, if the segment is
  // no longer draining or still has a used or claimed block.
  bool drop_draining(SegmentId id);

  // Claims the lowest free block, skipping the draining segment and segments whose host is full.
  // Fails with kNoSpace if there is none, or if the free blocks are reserved for higher priorities.
  // Fails with kDamaged if the bitmaps disagree with the free counts, and with kIo if the device
  // fails or the store has stopped (turned read-only after an error).
  Result<BasicBlock> claim(AllocationPriority priority);
  // Replaces `block` with a newly claimed block if it is in the draining segment. `block` must be
  // claimed and hold nothing. The old block is freed. Fails with kNoSpace, kIo or kDamaged from
  // claim(), and then leaves `block` unchanged.
  Status replace_draining(BasicBlock& block);
  // For repair: claims the given block and leaves its contents alone. Returns false if the block is
  // not free.
  Result<bool> keep(BasicBlock block);
  // Allocates host space for a claimed block again, in case it has holes. Fails with kNoSpace if
  // the host is full, and passes on other device errors.
  Status back(BasicBlock block) { return segments_.allocate(block); }
  // Frees a claimed block, and punches a hole to return its space to the host. Aborts the process
  // if the block is not claimed.
  void unclaim(BasicBlock block);
  // Sets a claimed block's bit in the bitmap. The claim ends when the history commits. After an
  // abort the caller still holds the claim.
  Status mark_used(VirtualLog& log, BasicBlock block);
  // Like mark_used(), but for use inside VirtualLog::permanently(). The claim ends at once.
  Status mark_used_permanently(VirtualLog& log, BasicBlock block);
  // Clears a used block's bit in the bitmap. If the history commits, the caller holds a claim on
  // the block and must unclaim() it. Fails with kDamaged if the block is not marked as used.
  Status mark_free(VirtualLog& log, BasicBlock block);

  // Punches holes under all blocks that are neither used nor claimed, to return the host space that
  // a crash left allocated. Not thread-safe: nothing else may run meanwhile.
  Status release_free_space();
  // Visits each block that is marked as used, except the first of each group. Takes no lock, so
  // nothing may change the allocator meanwhile.
  Status for_each_used(const std::function<void(BasicBlock)>& visit);

  // Returns the first block of each group. A group is the run of blocks that one bitmap covers.
  std::vector<BasicBlock> groups() const;
  // Whether the block lies in a segment and is not the first of its group. It need not be free.
  bool is_allocatable(BasicBlock block) const;
  uint64_t total() const { return total_.load(); }
  // The number of blocks outside the draining segment. total() and free() count blocks in all
  // segments, and a claimed block is not free.
  uint64_t usable_total() const { return usable_total_.load(); }
  uint64_t free() const { return free_.load(); }
  // Returns how many blocks could be claimed at this priority. Negative if allocations of higher
  // priority have used the reserve.
  int64_t available(AllocationPriority priority) const;

 private:
  uint64_t blocks_in(BasicBlock group) const;
  Place word_of(BasicBlock block) const;
  // Claims a block in memory. Returns nullopt if only segments in `passed_over` have free blocks.
  Result<std::optional<BasicBlock>> pick(AllocationPriority priority,
                                         const std::bitset<kMaxSegments>& passed_over);
  Status allocate_on_host(BasicBlock block, AllocationPriority priority);
  void drop_claim(BasicBlock block);
  // These need `mutex_`.
  void count_free(BasicBlock group, int change);
  void recount();
  uint64_t taken_locked(SegmentId id) const;

  SegmentSet& segments_;
  PageCache& cache_;
  // These change under `mutex_`.
  std::atomic<uint64_t> total_ = 0, usable_total_ = 0, free_ = 0, usable_free_ = 0;
  std::atomic<size_t> draining_ = kMaxSegments;

  mutable std::mutex mutex_;
  absl::btree_map<BasicBlock, uint32_t> free_by_group_;  // Keyed by the group's first block.
  BlockSet claimed_;
};

Failure store_is_full();

}  // namespace sphere
