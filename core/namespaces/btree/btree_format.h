// The on-disk node of the namespaces' B-trees. A tree maps 64-bit keys to non-zero 64-bit values,
// which are either plain numbers or references to objects. Each node is one Sphere object, and a
// null root is an empty tree. This header has only plain structures; btree.h reads and validates
// them.
//
// A node's slots are unsorted, so that a change logs one slot and moves no other. In an inner node,
// each value refers to a child. The slot's key is a lower bound for that child: every key under the
// child is at least the slot's key, and is less than the next higher key in the node.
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

// Returns the shape of a node's object, which tells Sphere whether its values are references. A
// scalar object has only plain bytes. A Napier object starts with references, here `values`, and
// has plain bytes after them.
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
