// Generates the benchmark's data and queries, which are the same for every store, and digests of
// the answers that each store must give. A Workload is read-only once generated, so it needs no
// lock.
//
// The data is a binary search tree with the shape that random insertions give it, as in Sphere's
// thesis. Each node is two objects: 32 bytes of its own, and a key of 66 bytes on average.
#pragma once

#include <array>
#include <cstdint>
#include <string>
#include <string_view>
#include <vector>

namespace bench {

constexpr size_t kNodeSize = 32;
constexpr size_t kMaxKeySize = 112;

enum Side { kLeft, kRight };

struct Tree {
  struct Node {
    std::array<uint32_t, 2> children;  // Zero for none, as the root is nobody's child.
    uint32_t value;
    uint32_t key_size;
    size_t key_offset;
  };

  std::string_view key(const Node& node) const { return {&keys[node.key_offset], node.key_size}; }
  uint64_t objects() const { return 2 * nodes.size(); }
  uint64_t bytes() const { return nodes.size() * kNodeSize + keys.size(); }

  std::vector<Node> nodes;  // Depth first: a node, its left subtree, its right subtree.
  std::string keys;
};

// Sums up a sequence of answers, in a way that depends on their order.
class Digest {
 public:
  void add(uint64_t number) { state_ = (state_ ^ number) * 0x100000001b3 + 1; }
  void add(std::string_view key, uint32_t value) {
    add(std::hash<std::string_view>{}(key));
    add(value);
  }
  void add_missing() { add(UINT64_MAX); }

  friend bool operator==(const Digest&, const Digest&) = default;

 private:
  uint64_t state_ = 0;
};

struct Workload {
  // The same number always gives the same workload.
  static Workload generate(uint64_t objects);

  Tree tree;
  std::vector<std::string> sought_keys;     // 2% of the nodes. Every other one is not in the tree.
  size_t updated_nodes = 0;                 // The first 5%, depth first.
  std::vector<std::string> committed_keys;  // Of the nodes that small commits change, one each.

  Digest traversal;
  Digest look_ups;
  Digest before_update;  // Of the nodes that the update changes.
  // These two hold once the update and the small commits have each added one to their nodes.
  Digest updated;
  Digest committed;
};

}  // namespace bench
