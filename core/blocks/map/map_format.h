// A forward map takes block addresses to sectors: four levels of TreeNodes over leaves of entries.
// A null reference is a range of holes, so an empty map is a null root.
#pragma once

#include <functional>
#include <span>
#include <utility>

#include "core/base/reference_tree.h"

namespace logstor {

struct MapEntry {
  Le48 sector_bits{0};  // Zero for a hole.
  Le16 encoding{0};     // Zero for a whole, uncompressed sector. No other is defined yet.
  Le32 checksum{0};     // CRC32C of the block.

  Sector sector() const { return Sector{sector_bits.value()}; }
  bool is_mapped() const { return sector_bits != 0; }
  bool operator==(const MapEntry&) const = default;
};
static_assert(sizeof(MapEntry) == 12);

// Small, because the first write to a leaf after a snapshot copies all of it.
constexpr uint64_t kLeafBlocks = 64;
using MapLeaf = std::array<MapEntry, kLeafBlocks>;
constexpr Shape kLeafShape = Shape::scalar(sizeof(MapLeaf));
static_assert(kTreeKeys * kLeafBlocks * kBlockSize == kMaxImageSize);

// Leaves are numbered in order of address, and that number is their key in the tree.
constexpr uint64_t leaf_of(BlockAddress block) { return raw(block) / kLeafBlocks; }
constexpr size_t slot_in_leaf(BlockAddress block) { return raw(block) % kLeafBlocks; }
constexpr BlockAddress first_block_of(uint64_t leaf) { return BlockAddress{leaf * kLeafBlocks}; }

struct Mapping {
  BlockAddress block;
  MapEntry entry;
};

// Takes the holes, or the consecutive sectors, off the front of `items`.
template <class Item, class EntryOf = std::identity>
std::span<Item> take_run(std::span<Item>& items, EntryOf entry_of = {}) {
  const auto sector_at = [&](size_t i) { return std::invoke(entry_of, items[i]).sector(); };
  const Sector first = sector_at(0);
  const uint64_t step = first == Sector{} ? 0 : 1;
  size_t count = 1;
  while (count < items.size() && sector_at(count) == first + count * step) ++count;
  return std::exchange(items, items.subspan(count)).first(count);
}

}  // namespace logstor
