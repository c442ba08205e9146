// Finds every copy of one leaf of the forward map (the tree from block address to sector) among the
// versions, which are the snapshots and the writable images. When the Mover moves a sector, it
// needs these copies to update all leaves that refer to the sector. A map node that versions share
// is read once.
//
// The caller must hold the commit lock for the whole life of this object, which caches map nodes.
// One thread uses it.
#pragma once

#include "core/blocks/map/map_format.h"
#include "core/images/tree/version_tree.h"

namespace logstor {

class LeafCopies {
 public:
  LeafCopies(const Catalog& catalog, const WriteToken& token)
      : catalog_(catalog), tree_(catalog, token) {}

  // Returns the PID (object id) of each distinct leaf that some version has at leaf number `leaf`.
  // Calls are fastest in ascending order. Fails with kDamaged or kIo if a version or a map node
  // cannot be read.
  Result<std::vector<Pid>> at(uint64_t leaf);
  // Returns how many child references at() has read so far. The caller uses this to limit how long
  // it holds the lock. The first call is not counted, because it always has to visit every version.
  uint64_t effort() const { return effort_; }

 private:
  Status find_roots();

  const Catalog& catalog_;
  const VersionTree tree_;
  // For each level from the roots down, the distinct nodes on the paths to leaf `last_`.
  std::array<std::vector<Pid>, kTreeLevels + 1> nodes_;
  std::optional<uint64_t> last_;
  // The map of the version that is being freed. Its leaves below `reaped_leaves_` are ignored,
  // because their sectors may have been reused.
  Pid half_reaped_{};
  uint64_t reaped_leaves_ = 0;
  uint64_t effort_ = 0;
};

}  // namespace logstor
