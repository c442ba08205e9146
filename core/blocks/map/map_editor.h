// Changes a writable forward map, copying each node that it shares before changing it.
//
// A node or sector passes only from parent to child in the snapshot tree, and a writable map has no
// children. So whatever its parent lacks, no other map has: one comparison replaces a search of
// all snapshots. The caller holds `mutator` and `view`.
#pragma once

#include <vector>

#include "core/blocks/map/map_format.h"

namespace logstor {

// A writable map's root and how much it maps.
struct MapHead {
  Pid root{};
  uint64_t mapped_blocks = 0;
};

// Applies `changes`, which are all in one leaf. Adds the sectors that no map names any more to
// `stale`. After a failure `head` still leads to every block that is not among the changes.
Status edit_leaf(History& history, MapHead& head, Pid parent_map, std::span<const Mapping> changes,
                 std::vector<Sector>& stale);

}  // namespace logstor
