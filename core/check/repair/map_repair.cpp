#include "core/check/repair/map_repair.h"

#include "core/blocks/map/forward_map.h"

namespace logstor {
namespace {

constexpr uint64_t kLeavesPerStep = 1024;
constexpr std::string_view kMapIsLost = "their map is lost";

Result<uint64_t> count_unshared(const ReadToken& token, Pid map, Pid other) {
  uint64_t count = 0;
  TRY(DifferenceWalk{map, {other}}.advance(token, kTreeKeys, [&](const Mapping& /*mapping*/) {
    ++count;
    return Status();
  }));
  return count;
}

}  // namespace

Status DataBlocks::keep_those_of(Pid map, Pid parent_map) {
  sphere::Heap& heap = bench_.store().heap();
  Status readable;
  DifferenceWalk walk{map, {parent_map}};
  walk.on_damage = [&](uint64_t /*first*/, uint64_t /*end*/, const Error& error) {
    if (error.fault == Fault::kIo) readable = Failure(error);
  };
  while (!walk.done() && readable) {
    TRY(bench_.report("finding the data"));
    TRY(walk.advance(bench_.token(), kLeavesPerStep, [&](const Mapping& mapping) -> Status {
      const BasicBlock block = heap.geometry.block_of(mapping.entry.sector());
      if (!blocks_.contains(block) && TRY(heap.blocks.keep(block))) blocks_.insert(block);
      return {};
    }));
  }
  return readable;
}

MapRepair::MapRepair(Workbench& bench, const Catalog& catalog, const DataBlocks& data_blocks,
                     bool verify_data)
    : bench_(bench),
      regime_(bench.store().zones()),
      directory_(catalog, regime_),
      data_blocks_(data_blocks),
      verify_data_(verify_data) {}

Result<MapRepair::Repaired> MapRepair::repair(const Job& job) {
  job_ = &job;
  nodes_left_ = TRY(bench_.objects().most_objects(MapLeaf::kMinSize));
  blocks_listed_ = 0;
  const Pid root = TRY(repair_node({job.map.root, job.old_parent, job.parent.root}, 0, 0));
  if (std::exchange(has_copied_, false)) TRY(io_.flush());
  Repaired repaired = TRY(measure(root));
  repaired.has_lost = blocks_listed_ != 0 || repaired.mapped_blocks < job.map.mapped_blocks;
  TRY(report_shortfall(repaired.mapped_blocks));
  return repaired;
}

Result<Pid> MapRepair::repair_node(const Peers& nodes, unsigned level, uint64_t first_leaf) {
  if (nodes.own == kNullPid || (nodes.own == nodes.old_parent && nodes.own == nodes.parent)) {
    return nodes.own;
  }
  return level == kTreeLevels ? repair_as<MapLeaf>(nodes, level, first_leaf)
                              : repair_as<MapNode>(nodes, level, first_leaf);
}

template <class Node>
Result<Pid> MapRepair::repair_as(const Peers& nodes, unsigned level, uint64_t first_leaf) {
  TRY(bench_.report("rebuilding the zones"));

  const auto read_peer = [&](Pid pid) -> Result<Node> {
    return pid == kNullPid ? Node{} : TRY(bench_.read_map_node<Node>(pid)).value_or(Node{});
  };
  const std::optional<Node> before = TRY(bench_.read_map_node<Node>(nodes.own));
  // A new node reads as zeros if its page was not written before the log was lost.
  const bool is_unwritten = before && bench_.repair().lost_log && *before == Node{};
  if (!before || is_unwritten || nodes_left_ == 0) {
    const uint64_t leaves = uint64_t{1} << (kTreeLevels - level) * kFanoutBits;
    TRY(lose(first_block_of(first_leaf), first_block_of(first_leaf + leaves), kMapIsLost));
    return kNullPid;
  }
  --nodes_left_;
  Node after = *before;
  TRY(repair_slots(after, TRY(read_peer(nodes.old_parent)), TRY(read_peer(nodes.parent)), level,
                   first_leaf));
  // The node is shared with the parent, whose repaired node replaces it. Its children were visited
  // only to report the same losses for this map.
  if (nodes.own == nodes.old_parent) return nodes.parent;
  if (after.empty()) return kNullPid;
  if (after == *before && is_first_visit(nodes.own)) return nodes.own;
  return after.create(*TRY(bench_.step()));
}

Status MapRepair::repair_slots(MapNode& node, const MapNode& old_parent, const MapNode& parent,
                               unsigned level, uint64_t first_leaf) {
  for (uint32_t slot = 0; slot < kFanout; ++slot) {
    const Peers children{node.child(slot), old_parent.child(slot), parent.child(slot)};
    const uint64_t first = first_leaf + (uint64_t{slot} << slot_shift(level));
    node.set_child(slot, TRY(repair_node(children, level + 1, first)));
  }
  return {};
}

Status MapRepair::repair_slots(MapLeaf& leaf, const MapLeaf& old_parent, const MapLeaf& parent,
                               unsigned /*level*/, uint64_t number) {
  ZoneChanges changes;
  for (size_t slot = 0; slot < kLeafBlocks; ++slot) {
    const BlockAddress block = first_block_of(number) + slot;
    MapEntry entry = leaf.entry(slot);
    if (!entry.is_mapped()) {
      entry = {};
    } else if (entry != old_parent.entry(slot) && entry != parent.entry(slot)) {
      entry = TRY(claim({block, entry}, changes));
    } else if (entry = parent.entry(slot); !entry.is_mapped()) {
      TRY(lose(block, block + 1, "their data is lost"));
    }
    leaf.set_entry(slot, entry);
  }
  for (auto& [zone, change] : changes) {
    ZoneChanges one{{zone, std::move(change)}};
    TRY(directory_.apply(*TRY(bench_.step()), one));
  }
  return {};
}

Result<MapEntry> MapRepair::claim(const Mapping& mapping, ZoneChanges& changes) {
  const sphere::Geometry& geometry = regime_.geometry();
  MapEntry entry = mapping.entry;
  const BasicBlock zone = geometry.block_of(entry.sector());
  const uint32_t slot = geometry.slot_of(entry.sector());
  bool is_good = data_blocks_.contains(zone) && BlockIo::can_decode(entry);
  const bool is_taken =
      is_good &&
      (TRY(directory_.read(zone)).live.contains(slot) ||
       (changes.contains(zone) &&
        std::ranges::count(changes.at(zone).allocated, slot, &ZoneChange::Allocation::slot) != 0));
  sphere::SectorBytes data;
  if (is_good && (verify_data_ || is_taken)) {
    // A block that the device cannot read stays mapped, because the error may pass. But a second
    // owner needs a copy now, and the repair cannot wait, so that owner loses the block.
    const std::vector<BlockIo::BadBlock> bad =
        io_.read_each({&entry, 1}, data, BlockIo::LoneBlock::kReadTwice);
    is_good = bad.empty() || (bad.front().read_error && !is_taken);
  }
  if (!is_good) {
    TRY(lose(mapping.block, mapping.block + 1, "their data is lost"));
    return MapEntry{};
  }
  if (is_taken) entry.sector_bits = raw(TRY(copy_block(data)));
  changes[geometry.block_of(entry.sector())].allocated.push_back(
      {geometry.slot_of(entry.sector()), mapping.block});
  return entry;
}

// Copies go to fresh zones, because a map that has not been walked yet may refer to any sector of
// the existing ones.
Result<Sector> MapRepair::copy_block(Bytes data) {
  const sphere::Geometry& geometry = regime_.geometry();
  if (!next_copy_ || geometry.slot_of(*next_copy_) == 0) {
    next_copy_ = geometry.start_of(TRY(regime_.claim(AllocationPriority::kFreeing)));
  }
  const Sector sector = *std::exchange(next_copy_, *next_copy_ + 1);
  TRY(io_.write_copies(sector, data));
  has_copied_ = true;
  return sector;
}

// After the log is lost, a map node may be only partly written. The only sign of that is a map with
// fewer blocks than its stored count.
Status MapRepair::report_shortfall(uint64_t mapped_blocks) {
  const uint64_t known = mapped_blocks + blocks_listed_;
  if (!bench_.repair().lost_log || !job_->path || known >= job_->map.mapped_blocks) return {};
  return bench_.lose(job_->path(),
                     fmt::format("{} of its blocks are now zeros, and the log alone knew which",
                                 job_->map.mapped_blocks - known));
}

Status MapRepair::lose(BlockAddress first, BlockAddress end, std::string_view why) {
  blocks_listed_ += raw(end) - raw(first);
  const uint64_t offset = offset_of(first);
  if (!job_->path || offset >= job_->size) return {};
  return bench_.lose_range(job_->path(), {offset, std::min(job_->size, offset_of(end)) - offset},
                           why);
}

bool MapRepair::is_first_visit(Pid node) {
  std::vector<bool>& visited = visited_[sphere::partition_of(node)];
  const uint32_t index = sphere::index_of(node);
  visited.resize(std::max<size_t>(visited.size(), index + 1));
  if (visited[index]) return false;
  visited[index] = true;
  return true;
}

Result<MapRepair::Repaired> MapRepair::measure(Pid root) const {
  const ReadToken& token = bench_.token();
  const MapHead& parent = job_->parent;
  const uint64_t gained = TRY(count_unshared(token, root, parent.root));
  const uint64_t dropped = TRY(count_unshared(token, parent.root, root));
  Repaired repaired{{root, parent.mapped_blocks + gained - dropped}, job_->size};
  if (const auto last = TRY(seek_leaf(token, root, kTreeKeys - 1, Direction::kDown))) {
    const MapLeaf leaf = TRY(MapLeaf::read(token, last->value));
    for (size_t slot = 0; slot < kLeafBlocks; ++slot) {
      const uint64_t offset = offset_of(first_block_of(last->key) + slot);
      if (leaf.entry(slot).is_mapped() && offset >= repaired.size)
        repaired.size = offset + kBlockSize;
    }
  }
  return repaired;
}

}  // namespace logstor
