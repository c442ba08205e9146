// How a segment divides into groups, basic blocks, sectors and twin pages.
#pragma once

#include <bit>

#include "store/base/units.h"

namespace sphere {

constexpr size_t kMaxSegments = 256;
constexpr uint64_t kMinBasicBlockSize = 64 * kKiB;
constexpr uint64_t kMaxBasicBlockSize = kMiB;
constexpr uint64_t kMinBlocksPerSegment = 16;
constexpr uint64_t kMaxBlocksPerSegment = uint64_t{1} << 30;

// One bitmap page covers a group of basic blocks, and lives in the first of them.
constexpr uint64_t kBlocksPerGroup = 32512;

// Sectors in the first basic block of a segment. Those marked * are used in segment 0 alone.
constexpr uint64_t kLabelSector = 0;
constexpr uint64_t kFirstRootSector = 1;  // * And the next.
constexpr uint64_t kSecondLabelSector = 3;
constexpr uint64_t kBitmapSector = 4;     // In the first block of every group.
constexpr uint64_t kAnchorSector = 5;     // *
constexpr uint64_t kDirectorySector = 6;  // * Up to the middle of the block.

class Geometry {
 public:
  static constexpr bool allows(uint64_t block_size) {
    return std::has_single_bit(block_size) && block_size >= kMinBasicBlockSize &&
           block_size <= kMaxBasicBlockSize;
  }

  explicit constexpr Geometry(uint64_t block_size)
      : sectors_(static_cast<uint32_t>(block_size / kSectorSize)) {}

  constexpr uint64_t block_size() const { return uint64_t{sectors_} * kSectorSize; }
  constexpr uint32_t sectors_per_block() const { return sectors_; }
  // Pages fill the first half of a basic block, and their twins the second.
  constexpr uint32_t pages_per_block() const { return sectors_ / 2; }
  constexpr Sector second_copy_of(Sector page) const { return page + pages_per_block(); }

  constexpr Sector start_of(BasicBlock block) const {
    return sector_at(segment_of(block), uint64_t{index_of(block)} * sectors_);
  }
  constexpr BasicBlock block_of(Sector sector) const {
    return block_at(segment_of(sector), index_of(sector) / sectors_);
  }
  constexpr uint32_t slot_of(Sector sector) const {
    return static_cast<uint32_t>(index_of(sector) % sectors_);
  }

 private:
  uint32_t sectors_;
};

}  // namespace sphere
