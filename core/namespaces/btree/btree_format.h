// The on-disk node of the namespaces' B-trees. A tree maps 64-bit keys to non-zero 64-bit values,
// which are either plain numbers or references to objects. Each node is one Sphere object, and a
// null root is an empty tree. This header has only plain structures; btree.h reads and validates
// them.
//
// A node's slots are unsorted, so that a change logs one slot and moves no other. In an inner node,
// each value refers to a child. A slot's key is at most the least key in that child's subtree, and
// greater than every key in the subtrees of slots with lesser keys.
#pragma once

#include "core/base/store_types.h"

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

// What the values in a tree's leaves are.
enum class Values { kNumbers, kReferences };

// Returns the shape of a node's object, which tells Sphere whether its values are references.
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
