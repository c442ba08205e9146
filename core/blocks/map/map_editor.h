// Changes the forward map of a writable image or a file, copying each shared node before it changes
// it (copy on write).
//
// Nodes and sectors pass only from parent to child in the snapshot tree, and a writable map has no
// children. So a node or a sector that the parent's map lacks belongs to this map alone, and one
// comparison with the parent replaces a search of all snapshots.
#pragma once

#include <vector>

#include "core/blocks/map/map_node.h"

namespace logstor {

// Applies `changes`, which must not be empty and must all fall in one leaf, each on a different
// block, and updates `head`. `parent_map` is the root of the parent snapshot's map, or null.
// Appends to `stale` each replaced sector that no map names any more. The token shows that the
// caller holds the commit lock and the map lock.
//
// Passes on the errors of reading, allocating or changing a node, and fails with kDamaged if the
// map's count of blocks is wrong. The history (transaction) must then not be committed, but `head`
// still leads to every block that is not among the changes.
Status edit_leaf(const MapWriteToken& token, History& history, MapHead& head, Pid parent_map,
                 std::span<const Mapping> changes, std::vector<Sector>& stale);

}  // namespace logstor
