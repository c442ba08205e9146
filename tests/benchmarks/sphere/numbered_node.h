// The record layout of the benchmark's tree in LMDB and SQLite, which have no object references:
// each tree node and each key is a record under an integer. The integers rise in the order of
// loading, which is the best case for a B-tree. These are plain values that need no lock.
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
