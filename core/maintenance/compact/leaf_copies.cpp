#include "core/maintenance/compact/leaf_copies.h"

#include <algorithm>

#include "core/blocks/map/forward_map.h"

namespace logstor {
namespace {

// Once this many snapshots have been taken since the settled ones were indexed, all are indexed
// anew.
constexpr uint32_t kMostRecentSnapshots = 256;

}  // namespace

Status LeafCopies::refresh(const WriteToken& token) {
  const VersionTree tree(catalog_, token);
  const CatalogRecord record = TRY(catalog_.read());
  if (!stamp_ || *stamp_ != TRY(index_recent(tree, record)) ||
      recent_snapshots_ > kMostRecentSnapshots) {
    stamp_.reset();
    TRY(settle_snapshots(tree, record));
    stamp_ = TRY(index_recent(tree, record));
  }
  half_reaped_ = TRY(tree.map_of(version_id(record.reaping)));
  reaped_leaves_ = record.reaped_leaves;
  settled_reads_before_ = settled_.nodes_read();
  leaves_read_ = 0;
  return {};
}

Status LeafCopies::settle_snapshots(const VersionTree& tree, const CatalogRecord& record) {
  std::vector<Pid> maps;
  last_settled_ = kNoVersion;
  while (const std::optional<Version> version = TRY(tree.next_after(last_settled_))) {
    if (version->id >= kFirstHead) break;
    last_settled_ = version->id;
    if (raw(version->id) != record.reaping) maps.push_back(version->map.pid());
  }
  settled_ = LeafIndex(maps);
  holders_leaf_.reset();
  return {};
}

// The catalog counts all versions but the heads. No version is ever added among the settled ones,
// so their count stays the same only until one is removed.
Result<LeafCopies::Stamp> LeafCopies::index_recent(const VersionTree& tree,
                                                   const CatalogRecord& record) {
  std::vector<Pid> maps;
  Stamp stamp{record.snapshot_count + record.hidden_count, record.reaping};
  recent_snapshots_ = 0;
  for (VersionId id = last_settled_;
       const std::optional<Version> version = TRY(tree.next_after(id));) {
    id = version->id;
    if (!version->is(VersionState::kHead)) --stamp.settled_count;
    if (id < kFirstHead) ++recent_snapshots_;
    if (raw(id) != record.reaping) maps.push_back(version->map.pid());
  }
  recent_ = LeafIndex(maps);
  return stamp;
}

Result<uint64_t> LeafCopies::seek(const WriteToken& token, uint64_t leaf) {
  // With that bound, the larger index does not move past the answer and then have to come back.
  return settled_.seek(token, leaf, TRY(recent_.seek(token, leaf)));
}

Result<Pid> LeafCopies::copy_at(const WriteToken& token, uint64_t leaf, size_t index) {
  for (LeafIndex* versions : {&settled_, &recent_}) {
    const std::span<const Pid> copies = TRY(versions->at(token, leaf));
    if (index < copies.size()) return copies[index];
    index -= copies.size();
  }
  return kNullPid;
}

Result<std::vector<Pid>> LeafCopies::referring_to(const WriteToken& token, uint64_t leaf,
                                                  std::span<const Sector> sectors) {
  const std::span<const Pid> settled = TRY(settled_.at(token, leaf));
  if (holders_leaf_ != leaf) TRY(find_holders(token, leaf, settled));
  std::vector<Holders> ranges;
  for (const Sector sector : sectors) {
    if (const auto found = holders_.find(sector); found != holders_.end())
      ranges.push_back(found->second);
  }
  std::ranges::sort(ranges, {}, &Holders::first);

  const std::span<const Pid> recent = TRY(recent_.at(token, leaf));
  std::vector<Pid> copies(recent.begin(), recent.end());
  uint32_t next = 0;
  for (const Holders& range : ranges) {
    for (next = std::max(next, range.first); next <= range.last; ++next)
      copies.push_back(settled[next]);
  }
  if (leaf >= reaped_leaves_) copies.push_back(TRY(find_leaf(token, half_reaped_, leaf)));
  std::erase(copies, kNullPid);
  std::ranges::sort(copies);
  copies.erase(std::unique(copies.begin(), copies.end()), copies.end());
  return copies;
}

Status LeafCopies::find_holders(const WriteToken& token, uint64_t leaf,
                                std::span<const Pid> copies) {
  holders_leaf_.reset();
  holders_.clear();
  for (uint32_t index = 0; index < copies.size(); ++index) {
    const MapLeaf copy = TRY(MapLeaf::read(token, copies[index]));
    for (size_t slot = 0; slot < kLeafBlocks; ++slot) {
      const MapEntry entry = copy.entry(slot);
      if (entry.is_mapped())
        holders_.try_emplace(entry.sector(), Holders{index, index}).first->second.last = index;
    }
  }
  holders_leaf_ = leaf;
  leaves_read_ += copies.size();
  return {};
}

void LeafCopies::note_move(Sector from, Sector to) {
  if (const auto moved = holders_.extract(from)) holders_.insert_or_assign(to, moved.mapped());
}

uint64_t LeafCopies::effort() const {
  return settled_.nodes_read() - settled_reads_before_ + recent_.nodes_read() + leaves_read_;
}

}  // namespace logstor
