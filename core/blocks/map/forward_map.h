// Reads forward maps. The caller holds `view` or `mutator`.
#pragma once

#include "core/blocks/map/map_format.h"

namespace logstor {

// All holes for a null PID.
Result<MapLeaf> read_leaf(const ObjectReader& objects, Pid leaf);
// The entries of consecutive blocks.
Status look_up(const ObjectReader& objects, Pid map, BlockAddress first, std::span<MapEntry> out);

// A walk over what one map has that its neighbours in the snapshot tree lack. It skips the nodes
// that it shares with either, so it costs what differs.
struct DifferenceWalk {
  Pid map{};
  std::array<Pid, 2> neighbours{};
  uint64_t next_leaf = 0;
  uint64_t end_leaf = kTreeKeys;
  // If it is set, damage does not end the walk. It hears of the leaves under each node of `map`
  // that cannot be read, and such a node of a neighbour counts as empty.
  std::function<void(uint64_t first_leaf, uint64_t end_leaf, const Error&)> on_damage{};
  // It also visits, as holes, the blocks that only its one neighbour maps.
  bool with_holes = false;
  // Nodes that lead to each other many times over could make a walk all but endless.
  uint64_t nodes_entered = 0;
  uint64_t most_nodes = 0;

  bool done() const { return next_leaf >= end_leaf; }
  // Visits the mappings of up to `leaves` more leaves, in order.
  Status advance(const ObjectReader& objects, uint64_t leaves,
                 const std::function<Status(const Mapping&)>& visit);
};

}  // namespace logstor
