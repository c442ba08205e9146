#include "core/runtime/move/map_scan.h"

namespace logstor {
namespace {

constexpr int kMostProbesPastDamage = 1000;

}  // namespace

Result<std::optional<ScanBatch>> MapScan::next(const WriteToken& token) {
  if (stage_ <= Stage::kFiles && walk_.done()) TRY(choose_next_file());
  if (stage_ <= Stage::kFiles) return TRY(scan_one_map(token));
  if (cursor_.leaf == kTreeKeys) return std::nullopt;
  return TRY(scan_versions(token));
}

void MapScan::step_back() {
  if (stage_ == Stage::kVersions) {
    cursor_ = batch_start_;
  } else {
    walk_.next_leaf = batch_start_.leaf;
  }
}

// Passes over an unreadable part of a namespace's inodes in strides that double.
Status MapScan::choose_next_file() {
  walk_ = {};
  InodeId after = std::exchange(file_, kNoInode);
  uint64_t stride = 1;
  for (int probe = 0; probe < kMostProbesPastDamage; ++probe) {
    const Result<InodeId> found =
        owners_.inodes.read([&](const InodeView& view) { return view.inode_after(after); });
    if (!is_unreadable(found)) {
      file_ = TRY(found);
      break;
    }
    damage_.note_damage();
    const InodeId ahead{raw(after) + std::exchange(stride, 2 * stride)};
    if (ahead < after) break;
    if (namespace_of(ahead) != namespace_of(after)) stride = 1;
    after = stride == 1 ? inode_at(namespace_of(ahead), 0) : ahead;
  }
  stage_ = file_ != kNoInode ? Stage::kFiles : Stage::kVersions;
  return {};
}

// Looks the map up again for each batch, because that of the last batch may have been freed.
Result<ScanBatch> MapScan::scan_one_map(const WriteToken& token) {
  walk_.map = stage_ == Stage::kDisk ? owners_.volumes.disk().map_root(token)
                                     : TRY(damage_.or_else(owners_.map_of(file_), kNullPid));
  walk_.on_damage = [this](uint64_t, uint64_t, const Error&) { damage_.note_damage(); };
  batch_start_ = {walk_.next_leaf};
  ScanBatch scanned{file_, true};
  const auto keep = [&](const Mapping& mapping) {
    scanned.mappings.push_back(mapping);
    return Status();
  };
  for (size_t leaves = 0; !is_full(scanned, leaves) && !walk_.done(); ++leaves) {
    TRY(walk_.advance(token, 1, keep));
  }
  return scanned;
}

Result<ScanBatch> MapScan::scan_versions(const WriteToken& token) {
  TRY(copies_.refresh(token));
  batch_start_ = cursor_;
  ScanBatch scanned{kNoInode, false};
  for (size_t leaves = 0; !is_full(scanned, leaves);) {
    if (cursor_.copy == 0)
      cursor_.leaf = TRY(damage_.or_else(copies_.seek(token, cursor_.leaf), kTreeKeys));
    if (cursor_.leaf == kTreeKeys) break;
    TRY(scan_copies(token, scanned, leaves));
  }
  return scanned;
}

// An unreadable leaf counts as empty.
Result<MapLeaf> MapScan::read_leaf(const WriteToken& token, const Result<Pid>& pid) const {
  return damage_.or_else(MapLeaf::read(token, TRY(damage_.or_else(pid, kNullPid))), {});
}

// A copy has most of its sectors in common with the copy before it, or with the disk's leaf. Those
// have been returned already.
Status MapScan::scan_copies(const WriteToken& token, ScanBatch& scanned, size_t& leaves) {
  const uint64_t number = cursor_.leaf;
  if (cursor_.copy == 0 &&
      ++cursor_.numbers_entered > TRY(token.objects().most_objects(MapLeaf::kMinSize))) {
    return fail(Fault::kDamaged, "the maps lead to more leaves than the store has");
  }
  const MapLeaf disk =
      TRY(read_leaf(token, find_leaf(token, owners_.volumes.disk().map_root(token), number)));
  MapLeaf previous;
  if (cursor_.copy != 0)
    previous = TRY(read_leaf(token, copies_.copy_at(token, number, cursor_.copy - 1)));
  for (; !is_full(scanned, leaves); ++leaves, ++cursor_.copy) {
    const Pid pid = TRY(copies_.copy_at(token, number, cursor_.copy));
    if (pid == kNullPid) {
      ++cursor_.leaf;
      cursor_.copy = 0;
      break;
    }
    const MapLeaf copy = TRY(read_leaf(token, pid));
    for (size_t slot = 0; slot < kLeafBlocks; ++slot) {
      const MapEntry entry = copy.entry(slot);
      if (entry.is_mapped() && entry != previous.entry(slot) && entry != disk.entry(slot))
        scanned.mappings.push_back({first_block_of(number) + slot, entry});
    }
    previous = copy;
  }
  return {};
}

}  // namespace logstor
