// Mends forward maps, and from them rebuilds the zones' bitmaps and inverse maps. Each map is
// walked beside its parent's, so a node that they share is read once.
//
// It restores the rule that the core relies on: a map shares a node or a sector with its parent, or
// with nobody. What breaks that rule is copied. What cannot be read becomes a hole.
#pragma once

#include <absl/container/flat_hash_map.h>

#include "core/blocks/io/block_io.h"
#include "core/blocks/map/map_editor.h"
#include "core/blocks/zone/zone_directory.h"
#include "core/check/repair/workbench.h"

namespace logstor {

// The basic blocks that hold data. All of them must be found before the repair allocates anything.
class DataBlocks {
 public:
  explicit DataBlocks(Workbench& bench) : bench_(bench) {}

  Status keep_those_of(Pid map, Pid parent_map);
  // False for a block that is outside the store, or holds metadata.
  bool contains(BasicBlock block) const { return blocks_.contains(block); }

 private:
  Workbench& bench_;
  sphere::BlockSet blocks_;
};

class MapRepair {
 public:
  struct Job {
    std::function<std::string()> path;  // Unset if nobody can see the map.
    uint64_t size;
    MapHead map;
    // Its parent's, before and after that was mended.
    Pid old_parent{};
    MapHead parent{};
  };
  struct Mended : MapHead {
    uint64_t size;  // Grown, if there are blocks past the end.
    bool has_lost = false;
  };

  // With `verify_data`, a block that fails its checksum becomes a hole too.
  MapRepair(Workbench& bench, const Catalog& catalog, const DataBlocks& data_blocks,
            bool verify_data);

  // The old map stays as it is.
  Result<Mended> mend(const Job& job);

 private:
  // The nodes at one position.
  struct Peers {
    Pid own;
    Pid old_parent;
    Pid parent;
  };

  Result<Pid> mend_node(const Peers& nodes, unsigned level, uint64_t first_leaf);
  template <class Node>
  Result<Pid> mend_as(const Peers& nodes, unsigned level, uint64_t first_leaf);
  Status mend_slots(MapNode& node, const MapNode& old_parent, const MapNode& parent, unsigned level,
                    uint64_t first_leaf);
  Status mend_slots(MapLeaf& leaf, const MapLeaf& old_parent, const MapLeaf& parent, unsigned level,
                    uint64_t number);
  // Makes the sector live, or else a copy of it. Returns a hole if the block is lost.
  Result<MapEntry> claim(const Mapping& mapping, ZoneChanges& changes);
  Result<Sector> copy_block(Bytes data);

  Status report_shortfall(uint64_t mapped_blocks);
  Status lose(BlockAddress first, BlockAddress end, std::string_view why);
  bool is_first_visit(Pid node);
  Result<Mended> measure(Pid root) const;

  Workbench& bench_;
  sphere::ZoneRegime& regime_;
  BlockIo io_{regime_};
  const ZoneDirectory directory_;
  const DataBlocks& data_blocks_;
  const bool verify_data_;
  absl::flat_hash_map<sphere::PartitionId, std::vector<bool>> visited_;
  std::optional<Sector> next_copy_;

  const Job* job_ = nullptr;
  uint64_t nodes_left_ = 0;     // So that nodes which lead to each other cannot keep it for ever.
  uint64_t blocks_listed_ = 0;  // The most that the ranges which it has lost can have had.
  bool has_copied_ = false;
};

}  // namespace logstor
