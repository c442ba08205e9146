#include "store/partition/block_allocator.h"

#include <algorithm>
#include <bit>

namespace sphere {
Failure store_is_full() {
  return fail(Fault::kNoSpace,
              "the store is full; discard data, delete a snapshot, or add a segment");
}

std::vector<Page> BlockAllocator::new_bitmaps(const Geometry& geometry, SegmentId segment,
                                              uint64_t old_blocks, uint64_t new_blocks) {
  std::vector<Page> pages;
  for (uint64_t first = round_up(old_blocks, kBlocksPerGroup); first < new_blocks;
       first += kBlocksPerGroup) {
    pages.push_back(empty_page(bitmap_page(geometry, block_at(segment, first))));
    save(Le32{1}, pages.back().payload);
  }
  return pages;
}

Status BlockAllocator::load() {
  const std::lock_guard lock(mutex_);
  for (const BasicBlock group : groups()) {
    uint64_t used = 0;
    const auto bitmap = TRY(cache_.read<Bitmap>(word_of(group)));
    for (const uint32_t word : bitmap) used += static_cast<uint64_t>(std::popcount(word));
    const uint64_t free = blocks_in(group) - std::min(used, blocks_in(group));
    free_by_group_[group] = static_cast<uint32_t>(free);
  }
  recount();
  return {};
}

void BlockAllocator::add_segment(SegmentId id) {
  const std::lock_guard lock(mutex_);
  for (const BasicBlock group : groups()) {
    if (segment_of(group) == id)
      free_by_group_[group] = static_cast<uint32_t>(blocks_in(group) - 1);
  }
  recount();
}

void BlockAllocator::start_draining(SegmentId id) {
  const std::lock_guard lock(mutex_);
  draining_.store(raw(id));
  recount();
}

bool BlockAllocator::cancel_draining() {
  const std::lock_guard lock(mutex_);
  if (draining_.exchange(kMaxSegments) == kMaxSegments) return false;
  recount();
  return true;
}

uint64_t BlockAllocator::taken_in(SegmentId id) const {
  const std::lock_guard lock(mutex_);
  return taken_locked(id);
}

bool BlockAllocator::drop_draining(SegmentId id) {
  const std::lock_guard lock(mutex_);
  if (!is_draining(id) || taken_locked(id) != 0) return false;
  absl::erase_if(free_by_group_, [&](const auto& each) { return segment_of(each.first) == id; });
  draining_.store(kMaxSegments);
  recount();
  return true;
}

int64_t BlockAllocator::available(AllocationPriority priority) const {
  uint64_t kept = 0;
  if (priority <= AllocationPriority::kFreeing) kept += 2;  // Besides the collector's standby.
  if (priority <= AllocationPriority::kMetadata) kept += 2 + usable_total() / 100;
  if (priority <= AllocationPriority::kData) kept += 2 + usable_total() / 100;
  return static_cast<int64_t>(usable_free_.load()) - static_cast<int64_t>(kept);
}

Result<BasicBlock> BlockAllocator::claim(AllocationPriority priority) {
  std::bitset<kMaxSegments> on_full_hosts;
  std::optional<Error> refusal;
  while (const std::optional<BasicBlock> block = TRY(pick(priority, on_full_hosts))) {
    const Status backed = allocate_on_host(*block, priority);
    if (backed) return *block;
    unclaim(*block);
    if (!backed.failed_with(Fault::kNoSpace)) return Failure(backed.error());
    if (!refusal) refusal = backed.error();
    on_full_hosts.set(raw(segment_of(*block)));
  }
  if (refusal) return Failure(std::move(*refusal));
  return fail(Fault::kDamaged, "the bitmaps of basic blocks disagree with their counts");
}

Status BlockAllocator::allocate_on_host(BasicBlock block, AllocationPriority priority) {
  return priority < AllocationPriority::kFreeing ? segments_.allocate_for_data(block)
                                                 : segments_.allocate(block);
}

Status BlockAllocator::replace_draining(BasicBlock& block) {
  if (is_draining(block)) unclaim(std::exchange(block, TRY(claim(AllocationPriority::kMetadata))));
  return {};
}

Result<std::optional<BasicBlock>> BlockAllocator::pick(
    AllocationPriority priority, const std::bitset<kMaxSegments>& passed_over) {
  const std::lock_guard lock(mutex_);
  if (available(priority) <= 0) return store_is_full();
  for (const auto& [group, free] : free_by_group_) {
    if (free == 0 || is_draining(group) || passed_over[raw(segment_of(group))]) continue;
    const auto bitmap = TRY(cache_.read<Bitmap>(word_of(group)));
    for (uint64_t index = 1; index < blocks_in(group); ++index) {
      if (bitmap[index / kWordBits] == UINT32_MAX) index |= kWordBits - 1;
      const BasicBlock block{raw(group) + index};
      if (is_set(bitmap, index) || !claimed_.insert(block)) continue;
      count_free(group, -1);
      return block;
    }
  }
  return std::nullopt;
}

Result<bool> BlockAllocator::keep(BasicBlock block) {
  const std::lock_guard lock(mutex_);
  if (!is_allocatable(block) || (TRY(cache_.read<Le32>(word_of(block))) & bit_of(block)) != 0 ||
      !claimed_.insert(block)) {
    return false;
  }
  count_free(group_of(block), -1);
  return true;
}

void BlockAllocator::unclaim(BasicBlock block) {
  const Geometry& geometry = segments_.geometry();
  segments_.release(geometry.start_of(block), geometry.sectors_per_block());
  const std::lock_guard lock(mutex_);
  INVARIANT(claimed_.erase(block));
  count_free(group_of(block), 1);
}

// The bit is set by a logged addition, not a write, so that an abort can undo it whatever other
// histories have done to the same word.
Status BlockAllocator::mark_used(VirtualLog& log, BasicBlock block) {
  TRY(log.add(word_of(block), bit_of(block)));
  log.at_end([this, block](bool committed) {
    if (committed) drop_claim(block);
  });
  return {};
}

Status BlockAllocator::mark_used_permanently(VirtualLog& log, BasicBlock block) {
  TRY(log.add(word_of(block), bit_of(block)));
  drop_claim(block);
  return {};
}

Status BlockAllocator::mark_free(VirtualLog& log, BasicBlock block) {
  {
    const std::lock_guard lock(mutex_);
    const uint32_t word = TRY(cache_.read<Le32>(word_of(block)));
    if ((word & bit_of(block)) == 0 || !claimed_.insert(block)) {
      return fail(Fault::kDamaged, "{}: is in use, but its bitmap calls it free",
                  segments_.describe(segments_.geometry().start_of(block)));
    }
  }
  log.at_end([this, block](bool committed) {
    if (!committed) drop_claim(block);
  });
  return log.add(word_of(block), 0U - bit_of(block));
}

Status BlockAllocator::release_free_space() {
  const Geometry& geometry = segments_.geometry();
  for (const auto& [group, free] : free_by_group_) {
    if (free == 0 || !segments_.is_file(segment_of(group))) continue;
    auto bitmap = TRY(cache_.read<Bitmap>(word_of(group)));
    std::ranges::transform(bitmap, claimed_.bitmap_of(group), bitmap.begin(), std::bit_or<>());
    for (uint64_t first = 1, end = 1; first < blocks_in(group); first = ++end) {
      while (end < blocks_in(group) && !is_set(bitmap, end)) ++end;
      if (end == first) continue;
      segments_.release(geometry.start_of(BasicBlock{raw(group) + first}),
                        (end - first) * geometry.sectors_per_block());
    }
  }
  return {};
}

Status BlockAllocator::for_each_used(const std::function<void(BasicBlock)>& visit) {
  for (const auto& [group, free] : free_by_group_) {
    const auto bitmap = TRY(cache_.read<Bitmap>(word_of(group)));
    for (uint64_t index = 1; index < kBlocksPerGroup; ++index) {
      if (is_set(bitmap, index)) visit(BasicBlock{raw(group) + index});
    }
  }
  return {};
}

std::vector<BasicBlock> BlockAllocator::groups() const {
  std::vector<BasicBlock> all;
  for (size_t number = 0; number < kMaxSegments; ++number) {
    const auto segment = static_cast<SegmentId>(number);
    for (uint64_t first = 0; first < segments_.blocks_in(segment); first += kBlocksPerGroup) {
      all.push_back(block_at(segment, first));
    }
  }
  return all;
}

bool BlockAllocator::is_allocatable(BasicBlock block) const {
  return segments_.contains(block) && group_of(block) != block;
}

uint64_t BlockAllocator::blocks_in(BasicBlock group) const {
  return std::min(kBlocksPerGroup, segments_.blocks_in(segment_of(group)) - index_of(group));
}

Place BlockAllocator::word_of(BasicBlock block) const {
  return {bitmap_page(segments_.geometry(), group_of(block)), word_index(block) * sizeof(Le32)};
}

void BlockAllocator::drop_claim(BasicBlock block) {
  const std::lock_guard lock(mutex_);
  claimed_.erase(block);
}

void BlockAllocator::count_free(BasicBlock group, int change) {
  free_by_group_.at(group) += static_cast<uint32_t>(change);  // All wrap around to subtract.
  free_ += static_cast<uint64_t>(change);
  if (!is_draining(group)) usable_free_ += static_cast<uint64_t>(change);
}

void BlockAllocator::recount() {
  uint64_t total = 0;
  uint64_t usable_total = 0;
  uint64_t all_free = 0;
  uint64_t usable_free = 0;
  for (const auto& [group, free] : free_by_group_) {
    total += blocks_in(group);
    all_free += free;
    if (is_draining(group)) continue;
    usable_total += blocks_in(group);
    usable_free += free;
  }
  total_.store(total);
  usable_total_.store(usable_total);
  free_.store(all_free);
  usable_free_.store(usable_free);
}

uint64_t BlockAllocator::taken_locked(SegmentId id) const {
  uint64_t taken = 0;
  for (const auto& [group, free] : free_by_group_) {
    if (segment_of(group) == id) taken += blocks_in(group) - 1 - free;
  }
  return taken;
}

}  // namespace sphere
