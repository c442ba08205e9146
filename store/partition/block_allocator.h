// Hands out basic blocks. A block is first claimed, which is known only in memory and takes its
// space from the host; a history then marks it in its group's bitmap. Freeing goes the other way,
// so a block is never handed out again before the history that freed it is durable.
//
// Thread-safe. Its lock is taken before the page cache's.
#pragma once

#include <absl/container/btree_map.h>

#include <bitset>

#include "store/journal/virtual_log.h"
#include "store/partition/block_set.h"

namespace sphere {

// Each level may take blocks that those before it must leave, so a full store can still make room.
enum class AllocationPriority {
  kData,      // New data.
  kMetadata,  // The objects that describe it.
  kFreeing,   // Discards and deletions.
  kInternal,  // The collector and the partition table.
};

class BlockAllocator {
 public:
  BlockAllocator(SegmentSet& segments, PageCache& cache) : segments_(segments), cache_(cache) {}

  // The bitmap pages of the groups that a segment gains by growing.
  static std::vector<Page> new_bitmaps(const Geometry& geometry, SegmentId segment,
                                       uint64_t old_blocks, uint64_t new_blocks);
  Status load();
  // For a segment that has just been attached, with new bitmaps.
  void add_segment(SegmentId id);
  // Hands out no more of a segment's blocks, and no longer counts them as available.
  void start_draining(SegmentId id);
  // Ends that, and returns whether a segment was withheld.
  bool cancel_draining();
  bool is_draining(SegmentId id) const { return draining_.load() == raw(id); }
  bool is_draining(BasicBlock block) const { return is_draining(segment_of(block)); }
  // Used or claimed, apart from the first of each group.
  uint64_t taken_in(SegmentId id) const;
  // Forgets the segment, if it is still withheld and has nothing taken.
  bool drop_draining(SegmentId id);

  // The lowest that is free, in a segment whose host has room.
  Result<BasicBlock> claim(AllocationPriority priority);
  // Swaps a claimed block that holds nothing for another, if its segment is withheld.
  Status replace_draining(BasicBlock& block);
  // For a repair: claims this very block and leaves its contents alone. False if it is not free.
  Result<bool> keep(BasicBlock block);
  // Takes a claimed block's space from the host again.
  Status back(BasicBlock block) { return segments_.allocate(block); }
  // Frees a claimed block, and gives its space back to the host.
  void unclaim(BasicBlock block);
  // The claim ends when the history commits, or at once within a nested top action.
  Status mark_used(VirtualLog& log, BasicBlock block);
  Status mark_used_permanently(VirtualLog& log, BasicBlock block);
  // If the history commits, the caller holds a claim on the block.
  Status mark_free(VirtualLog& log, BasicBlock block);

  // Gives the host the space that a crash left under blocks that are neither used nor claimed.
  // Nothing else may run meanwhile.
  Status release_free_space();
  // Visits each block that a bitmap marks, apart from the first of each group.
  Status for_each_used(const std::function<void(BasicBlock)>& visit);

  // The first block of each.
  std::vector<BasicBlock> groups() const;
  bool is_allocatable(BasicBlock block) const;
  uint64_t total() const { return total_.load(); }
  // Leaves out a segment that is withheld.
  uint64_t usable_total() const { return usable_total_.load(); }
  uint64_t free() const { return free_.load(); }
  // How many blocks a claim of this urgency could get. Negative once others have dug deeper.
  int64_t available(AllocationPriority priority) const;

 private:
  uint64_t blocks_in(BasicBlock group) const;
  Place word_of(BasicBlock block) const;
  // Nothing, if only segments that are passed over have free blocks.
  Result<std::optional<BasicBlock>> pick(AllocationPriority priority,
                                         const std::bitset<kMaxSegments>& passed_over);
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
