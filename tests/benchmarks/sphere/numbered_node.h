// How the tree is kept in a store that has no references: each object is a record under a number.
// The numbers rise in the order of loading, which is the best case for a B-tree.
#pragma once

#include "tests/benchmarks/sphere/workload.h"

namespace bench {

constexpr uint64_t node_number(size_t index) { return 2 * index + 1; }
constexpr uint64_t key_number(size_t index) { return 2 * index + 2; }

struct NumberedNode {
  static NumberedNode of(const Tree& tree, size_t index) {
    const Tree::Node& node = tree.nodes[index];
    const auto child = [&](Side side) {
      return node.children[side] != 0 ? node_number(node.children[side]) : 0;
    };
    return {{child(kLeft), child(kRight)}, key_number(index), node.value, node.key_size};
  }

  std::array<uint64_t, 2> children;
  uint64_t key;
  uint32_t value;
  uint32_t key_size;
};
static_assert(sizeof(NumberedNode) == kNodeSize);

struct NumberedCursor {
  uint64_t number;
  NumberedNode node;
};

}  // namespace bench
