#include "core/maintenance/compact/leaf_index.h"

#include <absl/container/flat_hash_set.h>

#include <algorithm>

namespace logstor {
namespace {

// Returns `leaf` rounded down to the first leaf number under its node of `level`.
uint64_t first_under_node(unsigned level, uint64_t leaf) {
  const unsigned shift = slot_shift(level) + kFanoutBits;
  return leaf >> shift << shift;
}

}  // namespace

LeafIndex::LeafIndex(std::span<const Pid> maps) {
  absl::flat_hash_set<Pid> seen{kNullPid};
  for (const Pid map : maps) {
    if (seen.insert(map).second) roots_.push_back(map);
  }
}

Result<std::span<const Pid>> LeafIndex::at(const ReadToken& token, uint64_t leaf) {
  for (unsigned level = 0; level < kTreeLevels; ++level) TRY(load(token, level, leaf));
  return std::span<const Pid>(levels_.back().children[slot_at(kTreeLevels - 1, leaf)]);
}

Result<uint64_t> LeafIndex::seek(const ReadToken& token, uint64_t leaf, uint64_t end) {
  for (unsigned level = 0; level < kTreeLevels && leaf < end;) {
    TRY(load(token, level, leaf));
    if (!levels_[level].children[slot_at(level, leaf)].empty()) {
      ++level;
      continue;
    }
    leaf = ((leaf >> slot_shift(level)) + 1) << slot_shift(level);
    if (slot_at(level, leaf) == 0) level = 0;  // It has left this node.
  }
  return std::min(leaf, end);
}

Status LeafIndex::add_referring(const ReadToken& token, uint64_t leaf,
                                std::span<const Sector> sectors, std::vector<Pid>& copies) {
  const std::span<const Pid> leaves = TRY(at(token, leaf));
  if (holders_leaf_ != leaf) TRY(find_holders(token, leaf, leaves));
  std::vector<Holders> ranges;
  for (const Sector sector : sectors) {
    if (const auto found = holders_.find(sector); found != holders_.end())
      ranges.push_back(found->second);
  }
  std::ranges::sort(ranges, {}, &Holders::first);
  uint32_t next = 0;
  for (const Holders& range : ranges) {
    for (next = std::max(next, range.first); next <= range.last; ++next)
      copies.push_back(leaves[next]);
  }
  return {};
}

void LeafIndex::note_move(Sector from, Sector to) {
  if (const auto moved = holders_.extract(from)) holders_.insert_or_assign(to, moved.mapped());
}

Status LeafIndex::find_holders(const ReadToken& token, uint64_t leaf, std::span<const Pid> leaves) {
  holders_leaf_.reset();
  holders_.clear();
  for (uint32_t index = 0; index < leaves.size(); ++index, ++reads_) {
    const MapLeaf copy = TRY(MapLeaf::read(token, leaves[index]));
    for (size_t slot = 0; slot < kLeafBlocks; ++slot) {
      const MapEntry entry = copy.entry(slot);
      if (entry.is_mapped())
        holders_.try_emplace(entry.sector(), Holders{index, index}).first->second.last = index;
    }
  }
  holders_leaf_ = leaf;
  return {};
}

Status LeafIndex::load(const ReadToken& token, unsigned level, uint64_t leaf) {
  Level& loading = levels_[level];
  if (loading.place == first_under_node(level, leaf)) return {};
  loading = {};
  absl::flat_hash_set<std::pair<uint32_t, Pid>> seen;
  MapNode previous;
  for (const Pid pid :
       level == 0 ? roots_ : levels_[level - 1].children[slot_at(level - 1, leaf)]) {
    const MapNode node = TRY(MapNode::read(token, pid));
    ++reads_;
    // Without this check, a few nodes that all lead to an empty one would make seek() take hours.
    if (node.empty())
      return fail(Fault::kDamaged, "object {:#x} is an empty node of a map", raw(pid));
    for (uint32_t slot = 0; slot < kFanout; ++slot) {
      const Pid child = node.child(slot);
      if (child != previous.child(slot) && child != kNullPid && seen.emplace(slot, child).second)
        loading.children[slot].push_back(child);
    }
    previous = node;
  }
  loading.place = first_under_node(level, leaf);
  return {};
}

}  // namespace logstor
