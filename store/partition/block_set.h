// Bitmaps of basic blocks, the units (usually 1 MiB) into which segments are divided. A Bitmap is
// the on-disk record of which blocks are in use in one group, a run of kBlocksPerGroup blocks.
// BlockSet is an in-memory set of blocks, built from such bitmaps. Nothing here does I/O, takes a
// lock or can fail.
#pragma once

#include <map>

#include "store/page/page_format.h"
#include "store/segment/geometry.h"

namespace sphere {

constexpr uint32_t kWordBits = 32;
using Bitmap = std::array<Le32, kBlocksPerGroup / kWordBits>;
static_assert(sizeof(Bitmap) == kPagePayload);

// Returns the first block of `block`'s group. That block identifies the group and holds its bitmap.
constexpr BasicBlock group_of(BasicBlock block) {
  return BasicBlock{raw(block) - index_of(block) % kBlocksPerGroup};
}
constexpr PageId bitmap_page(const Geometry& geometry, BasicBlock group) {
  return {geometry.start_of(group) + kBitmapSector, PageType::kBitmap};
}
constexpr size_t word_index(BasicBlock block) {
  return index_of(block) % kBlocksPerGroup / kWordBits;
}
constexpr uint32_t bit_of(BasicBlock block) { return 1U << index_of(block) % kWordBits; }
inline bool is_set(const Bitmap& bitmap, uint64_t index) {
  return (bitmap[index / kWordBits] >> index % kWordBits & 1U) != 0;
}

// A set of basic blocks. It keeps one whole bitmap in memory for each group in which a block was
// ever inserted. Not thread-safe.
class BlockSet {
 public:
  bool contains(BasicBlock block) const {
    const auto found = groups_.find(group_of(block));
    return found != groups_.end() && (found->second[word_index(block)] & bit_of(block)) != 0;
  }
  // insert() and erase() return whether they changed the set.
  bool insert(BasicBlock block) {
    Le32& word = groups_[group_of(block)][word_index(block)];
    return (std::exchange(word, word | bit_of(block)) & bit_of(block)) == 0;
  }
  bool erase(BasicBlock block) {
    if (!contains(block)) return false;
    groups_.at(group_of(block))[word_index(block)] &= ~bit_of(block);
    return true;
  }

  template <class Visitor>
  void for_each(const Visitor& visit) const {
    for (const auto& [group, bitmap] : groups_) {
      for (uint64_t index = 0; index < kBlocksPerGroup; ++index) {
        if (is_set(bitmap, index)) visit(BasicBlock{raw(group) + index});
      }
    }
  }
  Bitmap bitmap_of(BasicBlock group) const {
    const auto found = groups_.find(group);
    return found != groups_.end() ? found->second : Bitmap{};
  }

 private:
  std::map<BasicBlock, Bitmap> groups_;
};

}  // namespace sphere
