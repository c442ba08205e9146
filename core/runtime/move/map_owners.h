// The parts of an open store that moving a data sector involves: the block layer, and the two kinds
// of owner whose forward maps can name the sector. The parts must outlive this.
#pragma once

#include "core/images/volumes.h"
#include "core/namespaces/edit/inode_store.h"

namespace logstor {

struct MapOwners {
  BlockLayer& blocks;
  Volumes& volumes;
  InodeStore& inodes;

  // Returns the root of a file's committed forward map, or null. See InodeView::map_of().
  Result<Pid> map_of(InodeId file) const {
    return inodes.read([&](const InodeView& view) { return view.map_of(file); });
  }
};

}  // namespace logstor
