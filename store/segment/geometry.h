// The layout of a segment (one file or device of a store), and conversions between its addresses. A
// segment is an array of basic blocks, the unit of allocation, and a basic block is an array of
// 4 KiB sectors. Consecutive basic blocks form groups, each with its own allocation bitmap.
//
// Geometry is an immutable value, so it needs no lock. It validates nothing: check a block size
// with allows() first.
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

// The sectors with fixed uses in the first basic block of a segment. Those marked * are used only
// in segment 0.
constexpr uint64_t kLabelSector = 0;
constexpr uint64_t kFirstRootSector = 1;   // * The root block's second copy is in the next sector.
constexpr uint64_t kFirstStampSector = 1;  // The other files have two stamps there instead.
constexpr uint64_t kSecondLabelSector = 3;
constexpr uint64_t kBitmapSector = 4;     // In the first block of every group.
constexpr uint64_t kAnchorSector = 5;     // *
constexpr uint64_t kDirectorySector = 6;  // * It continues up to the middle of the block.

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
  // Metadata pages are stored twice: first copies fill the first half of a basic block, and second
  // copies the second half.
  constexpr uint32_t pages_per_block() const { return sectors_ / 2; }
  constexpr Sector second_copy_of(Sector page) const { return page + pages_per_block(); }

  constexpr Sector start_of(BasicBlock block) const {
    return sector_at(segment_of(block), uint64_t{index_of(block)} * sectors_);
  }
  constexpr BasicBlock block_of(Sector sector) const {
    return block_at(segment_of(sector), index_of(sector) / sectors_);
  }
  // Returns the sector's index within its basic block.
  constexpr uint32_t slot_of(Sector sector) const {
    return static_cast<uint32_t>(index_of(sector) % sectors_);
  }

 private:
  uint32_t sectors_;
};

}  // namespace sphere
