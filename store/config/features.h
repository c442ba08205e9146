// The features of the on-disk format: additions that an older program would misread.
//
// A store's root block (its superblock) has one bit and one name for each feature that the store
// uses. A program refuses to open a store with an unknown bit. This file is the one list of those
// bits, for Sphere and for the layers above it. It holds only constants.
#pragma once

#include <array>
#include <cstdint>
#include <span>
#include <string_view>

namespace sphere {

struct Feature {
  unsigned bit;           // Below 64. A bit that was ever released is never reused.
  std::string_view name;  // At most 32 printable ASCII characters.

  constexpr uint64_t mask() const { return uint64_t{1} << bit; }
};

// New data blocks, metadata pages and log blocks are checksummed with XXH3 instead of CRC32C.
inline constexpr Feature kXxh3Feature{0, "xxh3"};
// Thin partitions of objects may share a basic block.
inline constexpr Feature kSharedBlocksFeature{1, "shared-blocks"};

// Every feature that this program knows.
inline constexpr std::array kFeatures{kXxh3Feature, kSharedBlocksFeature};

constexpr uint64_t feature_mask(std::span<const Feature> features) {
  uint64_t mask = 0;
  for (const Feature& feature : features) mask |= feature.mask();
  return mask;
}

}  // namespace sphere
