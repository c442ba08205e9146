// The step of a repair that fixes the forward maps (block address to sector), and rebuilds the
// records of the zones from them. A zone is a basic block (the unit of allocation) that holds data
// sectors. Its records are a bitmap of live sectors and an inverse map (sector to block address).
// Each forward map is walked together with the map of its parent in the snapshot tree, so a node
// that the two maps share is read once.
//
// The step restores the rule that the core relies on: a map may share a node or a sector only by
// inheriting it from its parent. A node or sector that breaks the rule is copied. The range under
// an unreadable map node becomes a hole, and is reported as a loss.
//
// Single-threaded, with no locks: the repair has the store to itself. A call that would lose data
// fails with kDamaged, unless the repair is a salvage (is allowed to discard what it cannot read).
// Errors from the store, such as kNoSpace and kIo, and from the progress callback are passed on. A
// failure leaves the repair half done, to be run again.
#pragma once

#include <absl/container/flat_hash_map.h>

#include "core/blocks/io/block_io.h"
#include "core/blocks/map/map_editor.h"
#include "core/blocks/zone/zone_directory.h"
#include "core/check/repair/workbench.h"

namespace logstor {

// The set of basic blocks that hold data sectors. The repair must find all of them before it
// allocates anything, or else it could overwrite data.
class DataBlocks {
 public:
  explicit DataBlocks(Workbench& bench) : bench_(bench) {}

  // Adds the basic blocks that `map` refers to, apart from what it shares with `parent_map`, and
  // marks them as used in the block allocator. Damaged parts of the map are skipped, but kIo is
  // passed on.
  Status keep_those_of(Pid map, Pid parent_map);
  // Whether keep_those_of() has added the basic block. One that is outside the store or holds
  // metadata is never added.
  bool contains(BasicBlock block) const { return blocks_.contains(block); }

 private:
  Workbench& bench_;
  sphere::BlockSet blocks_;
};

class MapRepair {
 public:
  // One map to repair, of an image or a file of `size` bytes.
  struct Job {
    // Returns the path under which losses are reported. Unset if no user can see the map, as with a
    // deleted snapshot or an unlinked file. Losses are then not reported, and are allowed even
    // outside a salvage.
    std::function<std::string()> path;
    uint64_t size;
    MapHead map;
    // `old_parent` is the root of the parent snapshot's map before its repair, and `parent` is that
    // map after its repair. Both are null if there is no parent.
    Pid old_parent{};
    MapHead parent{};
  };
  struct Repaired : MapHead {
    uint64_t size;          // Larger than the job's size if blocks are mapped past that end.
    bool has_lost = false;  // Whether any of its blocks became holes.
  };

  // With `verify_data`, a block that fails its checksum becomes a hole too. `data_blocks` must
  // already have the basic blocks of every map.
  MapRepair(Workbench& bench, const Catalog& catalog, const DataBlocks& data_blocks,
            bool verify_data);

  // Returns the repaired map, and enters its sectors in the zone directory. Nodes that change are
  // copied, so the old map is left intact. The caller stores the new root and commits. A parent's
  // map must be repaired before its children's.
  Result<Repaired> repair(const Job& job);

 private:
  // The nodes at the same position in the job's map, and in its parent's old and repaired maps.
  struct Peers {
    Pid own;
    Pid old_parent;
    Pid parent;
  };

  Result<Pid> repair_node(const Peers& nodes, unsigned level, uint64_t first_leaf);
  template <class Node>
  Result<Pid> repair_as(const Peers& nodes, unsigned level, uint64_t first_leaf);
  Status repair_slots(MapNode& node, const MapNode& old_parent, const MapNode& parent,
                      unsigned level, uint64_t first_leaf);
  Status repair_slots(MapLeaf& leaf, const MapLeaf& old_parent, const MapLeaf& parent,
                      unsigned level, uint64_t number);
  // Marks the mapping's sector as live and returns its entry. If another map owns that sector
  // already, a copy is used instead. Returns a hole if the block is lost.
  Result<MapEntry> claim(const Mapping& mapping, ZoneChanges& changes);
  Result<Sector> copy_block(Bytes data);

  Status report_shortfall(uint64_t mapped_blocks);
  Status lose(BlockAddress first, BlockAddress end, std::string_view why);
  bool is_first_visit(Pid node);
  Result<Repaired> measure(Pid root) const;

  Workbench& bench_;
  sphere::ZoneRegime& regime_;
  BlockIo io_{regime_, bench_.store().features()};
  const ZoneDirectory directory_;
  const DataBlocks& data_blocks_;
  const bool verify_data_;
  absl::flat_hash_map<sphere::PartitionId, std::vector<bool>> visited_;
  std::optional<Sector> next_copy_;

  const Job* job_ = nullptr;
  uint64_t nodes_left_ = 0;  // Bounds the walk, because damaged nodes may form a cycle.
  // The total length, in blocks, of the ranges lost so far in this job.
  uint64_t blocks_listed_ = 0;
  bool has_copied_ = false;
};

}  // namespace logstor
