// The entries of a forward map, which translates an image's block addresses to sectors.
//
// A forward map is a radix tree: four levels of MapNodes above MapLeaves (map_node.h). A null child
// stands for a range of holes, so an empty map has a null root. This header holds plain values and
// arithmetic, which need no lock and cannot fail.
#pragma once

#include <functional>
#include <span>
#include <utility>
#include <vector>

#include "core/base/radix_tree.h"

namespace logstor {

// How a block is stored. Both encodings are one whole sector, and differ in their checksum.
enum class BlockEncoding : uint16_t { kCrc32c = 0, kXxh3 = 1 };

// Where one block is stored, and how. Only BlockIo encodes a block or verifies one.
struct MapEntry {
  Le48 sector_bits{0};  // Zero for a hole.
  Le16 encoding{0};     // A BlockEncoding.
  Le32 checksum{0};     // Of the block.

  Sector sector() const { return Sector{sector_bits.value()}; }
  bool is_mapped() const { return sector_bits != 0; }
  bool operator==(const MapEntry&) const = default;
};
static_assert(sizeof(MapEntry) == 12);

// A leaf covers few blocks, because the first write to it after a snapshot copies all of it.
constexpr uint64_t kLeafBlocks = 64;

static_assert(kTreeKeys * kLeafBlocks * kBlockSize == kMaxImageSize);

// Leaves are numbered in order of address, and that number is their key in the tree.
constexpr uint64_t leaf_of(BlockAddress block) { return raw(block) / kLeafBlocks; }
constexpr size_t slot_in_leaf(BlockAddress block) { return raw(block) % kLeafBlocks; }
constexpr BlockAddress first_block_of(uint64_t leaf) { return BlockAddress{leaf * kLeafBlocks}; }

// A map's root, and the number of blocks that the map has entries for.
struct MapHead {
  Pid root{};
  uint64_t mapped_blocks = 0;
};

struct Mapping {
  BlockAddress block;
  MapEntry entry;
};

// Returns the entry of each item. `mapping_of` gives an item's Mapping, if the item is not one.
template <class Items, class MappingOf = std::identity>
std::vector<MapEntry> entries_of(const Items& items, MappingOf mapping_of = {}) {
  std::vector<MapEntry> entries;
  entries.reserve(items.size());
  for (const auto& item : items) entries.push_back(std::invoke(mapping_of, item).entry);
  return entries;
}

// Removes the first run from `entries`, and returns it. A run is either all holes, or entries whose
// sectors are consecutive. `entries` must not be empty.
inline std::span<const MapEntry> take_run(std::span<const MapEntry>& entries) {
  const Sector first = entries.front().sector();
  const uint64_t step = first == Sector{} ? 0 : 1;
  size_t count = 1;
  while (count < entries.size() && entries[count].sector() == first + count * step) ++count;
  return std::exchange(entries, entries.subspan(count)).first(count);
}

}  // namespace logstor
