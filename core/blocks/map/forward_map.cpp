#include "core/blocks/map/forward_map.h"

#include <algorithm>

namespace logstor {
namespace {

// The nodes at one position in a map and in its two neighbours.
using Peers = std::array<Pid, 3>;

struct Walker {
  const ReadToken& token;
  DifferenceWalk& walk;
  uint64_t leaves_left;
  const std::function<Status(const Mapping&)>& visit;

  bool differs(const Peers& nodes) const {
    if (walk.with_holes) return nodes[0] != nodes[1];
    return nodes[0] != kNullPid && nodes[0] != nodes[1] && nodes[0] != nodes[2];
  }

  template <class Node>
  Result<Node> read_node(Pid pid, bool is_own) const {
    if (walk.nodes_entered > walk.most_nodes) {
      return fail(Fault::kDamaged, "its map leads to more nodes than the store has");
    }
    Result<Node> node = Node::read(token, pid);
    // A map drops a node as soon as the node is empty, and searches rely on that.
    if (node && is_own && node->empty()) {
      return fail(Fault::kDamaged, "object {:#x} is an empty node of a map", raw(pid));
    }
    return node;
  }

  // Returns false if a node is damaged, and the walk is to skip what lies under it.
  template <class Node>
  Result<bool> read(const Peers& nodes, std::array<Node, 3>& out, uint64_t end) {
    for (size_t i = 0; i < nodes.size(); ++i) {
      if (nodes[i] == kNullPid) continue;
      const Result<Node> found = read_node<Node>(nodes[i], i == 0);
      if (found) {
        out[i] = *found;
      } else if (!walk.on_damage) {
        return Failure(found.error());
      } else if (i == 0 || walk.needs_neighbours) {
        walk.on_damage(std::exchange(walk.next_leaf, end), end, found.error());
        return false;
      }
    }
    return true;
  }

  Status visit_leaf(const Peers& leaves) {
    --leaves_left;
    std::array<MapLeaf, 3> contents{};
    if (!TRY(read(leaves, contents, walk.next_leaf + 1))) return {};
    const auto& [own, first, second] = contents;
    for (size_t slot = 0; slot < kLeafBlocks; ++slot) {
      const Sector sector = own.entry(slot).sector();
      if (sector == first.entry(slot).sector()) continue;
      if (own.entry(slot).is_mapped() ? sector != second.entry(slot).sector() : walk.with_holes) {
        TRY(visit({first_block_of(walk.next_leaf) + slot, own.entry(slot)}));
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
    std::array<MapNode, 3> children{};
    if (!TRY(read(nodes, children, end))) return {};
    while (walk.next_leaf < end && leaves_left > 0) {
      const uint32_t slot = slot_at(level, walk.next_leaf);
      TRY(descend({children[0].child(slot), children[1].child(slot), children[2].child(slot)},
                  level + 1));
    }
    return {};
  }
};

}  // namespace

Result<TreePath> find_path(const ReadToken& token, Pid map, uint64_t leaf) {
  return find_radix_path<MapNode>(token, map, leaf);
}

Result<Pid> find_leaf(const ReadToken& token, Pid map, uint64_t leaf) {
  return TRY(find_path(token, map, leaf)).back();
}

Result<std::optional<TreeItem>> seek_leaf(const ReadToken& token, Pid map, uint64_t leaf,
                                          Direction direction) {
  return seek_radix_item<MapNode>(token, map, leaf, direction);
}

Status look_up(const ReadToken& token, Pid map, BlockAddress first, std::span<MapEntry> out) {
  while (!out.empty()) {
    const auto part = out.first(std::min(out.size(), kLeafBlocks - slot_in_leaf(first)));
    const Pid leaf = TRY(find_leaf(token, map, leaf_of(first)));
    TRY(MapLeaf::read_entries(token, leaf, slot_in_leaf(first), part));
    first = first + part.size();
    out = out.subspan(part.size());
  }
  return {};
}

Status DifferenceWalk::advance(const ReadToken& token, uint64_t leaves,
                               const std::function<Status(const Mapping&)>& visit) {
  if (done()) return {};
  most_nodes = std::max(most_nodes, TRY(token.objects().most_objects(MapLeaf::kMinSize)));
  return Walker{token, *this, leaves, visit}.descend({map, neighbours[0], neighbours[1]}, 0);
}

}  // namespace logstor
