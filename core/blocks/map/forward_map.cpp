#include "core/blocks/map/forward_map.h"

#include <algorithm>

namespace logstor {
namespace {

// The nodes at one position in a map and in its two neighbours.
using Peers = std::array<Pid, 3>;

// A map drops a node as soon as it is, and searches rely on that.
bool is_empty(const TreeNode& node) { return sphere::is_zero(bytes_of(node)); }
bool is_empty(const MapLeaf& leaf) { return std::ranges::none_of(leaf, &MapEntry::is_mapped); }

struct Walker {
  const ObjectReader& objects;
  DifferenceWalk& walk;
  uint64_t leaves_left;
  const std::function<Status(const Mapping&)>& visit;

  bool differs(const Peers& nodes) const {
    if (walk.with_holes) return nodes[0] != nodes[1];
    return nodes[0] != kNullPid && nodes[0] != nodes[1] && nodes[0] != nodes[2];
  }

  // False if the walk's own node is damaged, and the walk is to pass over it.
  template <class Node>
  Result<bool> read(const Peers& nodes, std::array<Node, 3>& out, uint64_t end) {
    for (size_t i = 0; i < nodes.size(); ++i) {
      if (nodes[i] == kNullPid) continue;
      Status found = walk.nodes_entered > walk.most_nodes
                         ? fail(Fault::kDamaged, "its map leads to more nodes than the store has")
                         : objects.read(nodes[i], 0, mutable_bytes_of(out[i]));
      if (found && i == 0 && is_empty(out[i])) {
        found = fail(Fault::kDamaged, "object {:#x} is an empty node of a map", raw(nodes[i]));
      }
      if (found) continue;
      if (!walk.on_damage) TRY(found);
      out[i] = {};
      if (i != 0) continue;
      walk.on_damage(std::exchange(walk.next_leaf, end), end, found.error());
      return false;
    }
    return true;
  }

  Status visit_leaf(const Peers& leaves) {
    --leaves_left;
    std::array<MapLeaf, 3> contents{};
    if (!TRY(read(leaves, contents, walk.next_leaf + 1))) return {};
    const auto& [own, first, second] = contents;
    for (size_t slot = 0; slot < kLeafBlocks; ++slot) {
      const Sector sector = own[slot].sector();
      if (sector == first[slot].sector()) continue;
      if (own[slot].is_mapped() ? sector != second[slot].sector() : walk.with_holes) {
        TRY(visit({first_block_of(walk.next_leaf) + slot, own[slot]}));
      }
    }
    return {};
  }

  // Moves `next_leaf` to the end of this subtree, unless the walk has to stop inside it.
  Status descend(const Peers& nodes, unsigned level) {
    const uint64_t span = uint64_t{1} << (kTreeLevels - level) * kFanoutBits;
    const uint64_t end = std::min(walk.end_leaf, (walk.next_leaf / span + 1) * span);
    if (differs(nodes) && walk.next_leaf % span == 0) ++walk.nodes_entered;
    if (!differs(nodes) || level == kTreeLevels) {
      if (differs(nodes)) TRY(visit_leaf(nodes));
      walk.next_leaf = end;
      return {};
    }
    std::array<TreeNode, 3> children{};
    if (!TRY(read(nodes, children, end))) return {};
    while (walk.next_leaf < end && leaves_left > 0) {
      const uint32_t slot = slot_at(level, walk.next_leaf);
      TRY(descend({children[0][slot].pid(), children[1][slot].pid(), children[2][slot].pid()},
                  level + 1));
    }
    return {};
  }
};

}  // namespace

Result<MapLeaf> read_leaf(const ObjectReader& objects, Pid leaf) {
  if (leaf == kNullPid) return MapLeaf{};
  return objects.read<MapLeaf>(leaf);
}

Status look_up(const ObjectReader& objects, Pid map, BlockAddress first, std::span<MapEntry> out) {
  while (!out.empty()) {
    const auto part = out.first(std::min(out.size(), kLeafBlocks - slot_in_leaf(first)));
    const Pid leaf = TRY(find_path(objects, map, leaf_of(first))).back();
    if (leaf == kNullPid) {
      std::ranges::fill(part, MapEntry{});
    } else {
      TRY(objects.read(leaf, slot_in_leaf(first) * sizeof(MapEntry), std::as_writable_bytes(part)));
    }
    first = first + part.size();
    out = out.subspan(part.size());
  }
  return {};
}

Status DifferenceWalk::advance(const ObjectReader& objects, uint64_t leaves,
                               const std::function<Status(const Mapping&)>& visit) {
  if (done()) return {};
  most_nodes = std::max(most_nodes, TRY(objects.most_objects(sizeof(MapLeaf))));
  return Walker{objects, *this, leaves, visit}.descend({map, neighbours[0], neighbours[1]}, 0);
}

}  // namespace logstor
