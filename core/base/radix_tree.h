// The geometry of a radix tree with four levels and 32-bit keys, and the two searches in it. The
// catalog's ReferenceTrees and the forward maps are such trees, each with its own type of node.
//
// A `Node` type offers read(source, pid), read_child(source, pid, slot), child(slot) and empty().
// The searches take no lock; the caller keeps the tree from changing, as its Node type requires.
// They pass on the errors of reading a node (kDamaged, kIo). A node is named by its PID (persistent
// object id).
#pragma once

#include <array>
#include <optional>

#include "core/base/store_types.h"

namespace logstor {

constexpr unsigned kTreeLevels = 4;
constexpr unsigned kFanoutBits = 8;
constexpr uint32_t kFanout = 1U << kFanoutBits;
constexpr uint64_t kTreeKeys = uint64_t{1} << (kTreeLevels * kFanoutBits);

// Level 0 is the root. Each slot of a node covers 2^slot_shift(level) keys.
constexpr unsigned slot_shift(unsigned level) { return (kTreeLevels - 1 - level) * kFanoutBits; }
constexpr uint32_t slot_at(unsigned level, uint64_t key) {
  return static_cast<uint32_t>(key >> slot_shift(level)) % kFanout;
}

// The nodes from the root down to a key, followed by the key's value. Where the tree has no node,
// that element and all after it are null.
using TreePath = std::array<Pid, kTreeLevels + 1>;

struct TreeItem {
  uint64_t key;
  Pid value;
};

enum class Direction { kUp, kDown };

// Returns the path to `key`, which must be below kTreeKeys: higher bits are ignored.
template <class Node, class Source>
Result<TreePath> find_radix_path(const Source& source, Pid root, uint64_t key) {
  TreePath path{root};
  for (unsigned level = 0; level < kTreeLevels && path[level] != kNullPid; ++level) {
    path[level + 1] = TRY(Node::read_child(source, path[level], slot_at(level, key)));
  }
  return path;
}

// Returns the item at `key`, or else the item with the next higher key (kUp) or the next lower key
// (kDown). Returns nullopt if there is none, and in either direction if `key` is not below
// kTreeKeys. `pid` is the root; only the recursion passes `level`. Fails with kDamaged at an empty
// node below the root, which no sound tree has.
template <class Node, class Source>
Result<std::optional<TreeItem>> seek_radix_item(const Source& source, Pid pid, uint64_t key,
                                                Direction direction, unsigned level = 0) {
  if (pid == kNullPid || key >= kTreeKeys) return std::nullopt;
  if (level == kTreeLevels) return TreeItem{key, pid};
  const Node node = TRY(Node::read(source, pid));
  // Without this check, a few nodes that all lead to an empty one would take millions of reads.
  if (level != 0 && node.empty()) {
    return fail(Fault::kDamaged, "object {:#x} is an empty node of a tree", raw(pid));
  }
  const bool upwards = direction == Direction::kUp;
  const uint64_t below = (uint64_t{1} << slot_shift(level)) - 1;
  // Stepping down from slot 0 wraps around, which ends the loop too.
  for (uint32_t slot = slot_at(level, key); slot < kFanout; upwards ? ++slot : --slot) {
    if (const Pid child = node.child(slot); child != kNullPid) {
      const auto found = TRY(seek_radix_item<Node>(source, child, key, direction, level + 1));
      if (found) return found;
    }
    key = upwards ? (key | below) + 1 : (key & ~below) - 1;
  }
  return std::nullopt;
}

}  // namespace logstor
