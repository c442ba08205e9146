// The leaves of many forward maps (the trees from block address to sector), by leaf number. Maps
// share most of their nodes, and the index reads each distinct node once. It holds only the nodes
// around the leaf number that was last asked for, so a walk in ascending order costs as much as the
// maps differ, and memory for one range of 256 leaf numbers.
//
// The maps must not change for as long as the index is used, except as note_move() is told. One
// thread uses it. Calls fail with kDamaged or kIo if a node cannot be read.
#pragma once

#include <absl/container/flat_hash_map.h>

#include "core/blocks/map/map_node.h"

namespace logstor {

class LeafIndex {
 public:
  // `maps` are the maps' roots, which may be null or repeat.
  explicit LeafIndex(std::span<const Pid> maps = {});

  // Returns the PID (object id) of each distinct leaf that a map has at leaf number `leaf`, in the
  // order of the maps. The result is valid until the next call.
  Result<std::span<const Pid>> at(const ReadToken& token, uint64_t leaf);
  // Returns the lowest leaf number from `leaf` on at which a map has a leaf, or `end` if that is
  // lower.
  Result<uint64_t> seek(const ReadToken& token, uint64_t leaf, uint64_t end = kTreeKeys);

  // Adds to `copies` each leaf at leaf number `leaf` that refers to one of `sectors`. It may add
  // some of the other leaves there too.
  Status add_referring(const ReadToken& token, uint64_t leaf, std::span<const Sector> sectors,
                       std::vector<Pid>& copies);
  // Tells the index that every leaf that referred to `from` now refers to `to`.
  void note_move(Sector from, Sector to);

  // How many nodes and leaves the index has read.
  uint64_t reads() const { return reads_; }

 private:
  // The distinct children, by slot, of all the nodes at one place in the tree.
  struct Level {
    std::optional<uint64_t> place;  // The first leaf number under those nodes.
    std::array<std::vector<Pid>, kFanout> children;
  };

  // The first and the last of the leaves at one leaf number that refer to a sector.
  struct Holders {
    uint32_t first;
    uint32_t last;
  };

  Status find_holders(const ReadToken& token, uint64_t leaf, std::span<const Pid> leaves);
  // Makes `level` hold the children of the nodes on the way to `leaf`. The levels above it must
  // hold theirs already.
  Status load(const ReadToken& token, unsigned level, uint64_t leaf);

  std::vector<Pid> roots_;
  std::vector<Level> levels_{kTreeLevels};
  // By sector, for leaf number `holders_leaf_`. A leaf that every snapshot has changed has
  // thousands of copies, and each of its sectors is in only a few.
  absl::flat_hash_map<Sector, Holders> holders_;
  std::optional<uint64_t> holders_leaf_;
  uint64_t reads_ = 0;
};

}  // namespace logstor
