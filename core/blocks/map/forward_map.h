// Reads forward maps: looks blocks up, searches for leaves, and walks the difference between maps.
// A forward map is the tree that translates an image's block addresses to sectors. It is named by
// the PID (object id) of its root.
//
// Every function takes a ReadToken, which keeps the maps from changing during the call. A function
// fails with kDamaged or kIo if it cannot read a node, or meets one that no sound map has.
#pragma once

#include <functional>

#include "core/blocks/map/map_node.h"

namespace logstor {

// Returns the nodes on the way to the leaf with that number, followed by the leaf itself. From the
// first missing node on, the PIDs are null.
Result<TreePath> find_path(const ReadToken& token, Pid map, uint64_t leaf);
// Returns the PID of the leaf with that number, or null if the map has only holes there.
Result<Pid> find_leaf(const ReadToken& token, Pid map, uint64_t leaf);
// Returns the number and PID of that leaf if it exists, or else of the next higher leaf (kUp) or
// the next lower (kDown). Returns nothing if there is none.
Result<std::optional<TreeItem>> seek_leaf(const ReadToken& token, Pid map, uint64_t leaf,
                                          Direction direction = Direction::kUp);
// Fills `out` with the entries of the consecutive blocks from `first` on.
Status look_up(const ReadToken& token, Pid map, BlockAddress first, std::span<MapEntry> out);

// A walk over the entries that `map` has and its two `neighbours` lack. The neighbours are usually
// the maps of its parent and its child in the snapshot tree, and either may be null. The walk skips
// each node that `map` shares with a neighbour, so its cost follows the difference. The caller may
// release its lock between calls of advance(), but must then look the three roots up again.
struct DifferenceWalk {
  Pid map{};
  std::array<Pid, 2> neighbours{};
  uint64_t next_leaf = 0;
  uint64_t end_leaf = kTreeKeys;
  // If this is set, an unreadable node does not fail the walk. For a node of `map`, the function is
  // called with the range of leaves under it. A neighbour's unreadable node counts as empty.
  std::function<void(uint64_t first_leaf, uint64_t end_leaf, const Error&)> on_damage{};
  // If true, `on_damage` is called for a neighbour's unreadable node too, and the walk skips that
  // range. It then visits nothing that a neighbour may have.
  bool needs_neighbours = false;
  // If true, the walk also visits, as holes, the blocks that only the first neighbour maps. The
  // second neighbour must then be null.
  bool with_holes = false;
  // The walk's own state. It gives up once it has entered more nodes than the store can hold,
  // because damaged nodes that lead to each other could make it all but endless.
  uint64_t nodes_entered = 0;
  uint64_t most_nodes = 0;

  bool done() const { return next_leaf >= end_leaf; }
  // Visits the mappings of up to `leaves` more leaves, in order of address. `visit` and `on_damage`
  // run under the caller's lock. A failure of `visit` ends the call, and is passed on.
  Status advance(const ReadToken& token, uint64_t leaves,
                 const std::function<Status(const Mapping&)>& visit);
};

}  // namespace logstor
