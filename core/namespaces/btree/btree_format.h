// A B-tree takes 64-bit keys to non-zero values: numbers, or references. A null root is empty.
//
// A node's slots are in no order, so that a change logs one slot and moves no other. In an inner
// node, a slot's key is at most the least key below it, and more than any key below a lesser slot.
#pragma once

#include "core/base/context.h"

namespace logstor {

constexpr uint16_t kBTreeSlots = 64;
constexpr unsigned kMaxBTreeLevel = 15;

struct BTreeNode {
  std::array<Le64, kBTreeSlots> values;  // Zero in a free slot.
  std::array<Le64, kBTreeSlots> keys;
  Le8 level;  // Zero in a leaf.
  std::array<std::byte, 7> reserved;
};
static_assert(sizeof(BTreeNode) == 1032);

// What the leaves hold.
enum class Values { kNumbers, kReferences };

constexpr Shape btree_shape(Values values, unsigned level) {
  return values == Values::kNumbers && level == 0 ? Shape::scalar(sizeof(BTreeNode))
                                                  : Shape::napier(kBTreeSlots, sizeof(BTreeNode));
}

struct BTreeItem {
  uint64_t key;
  uint64_t value;

  // NOLINTNEXTLINE(modernize-use-nullptr): takes the generated comparison with 0 for a pointer
  friend auto operator<=>(const BTreeItem&, const BTreeItem&) = default;
};

}  // namespace logstor
