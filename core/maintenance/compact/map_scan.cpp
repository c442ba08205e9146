#include "core/maintenance/compact/map_scan.h"

namespace logstor {

Result<std::optional<ScanBatch>> MapScan::next(const WriteToken& token) {
  const VersionTree tree = runtime_.tree(token);
  if (walk_.done()) TRY(choose_next_map(tree));
  if (stage_ == Stage::kEnd) return std::nullopt;
  TRY(refresh_roots(tree));
  batch_start_ = walk_.next_leaf;
  ScanBatch scanned{file_, stage_ != Stage::kVersions};
  const auto keep = [&](const Mapping& mapping) {
    scanned.mappings.push_back(mapping);
    return Status();
  };
  for (size_t leaves = 0; leaves < length_ && scanned.mappings.size() < length_ && !walk_.done();
       ++leaves) {
    TRY(walk_.advance(token, 1, keep));
  }
  return scanned;
}

Status MapScan::choose_next_map(const VersionTree& tree) {
  walk_ = {};
  if (stage_ <= Stage::kFiles) {
    file_ =
        TRY(runtime_.inodes().read([&](const InodeView& view) { return view.inode_after(file_); }));
    stage_ = file_ != kNoInode ? Stage::kFiles : Stage::kVersions;
  }
  if (stage_ != Stage::kVersions) return {};
  const std::optional<Version> version = TRY(tree.next_after(version_));
  if (version) {
    version_ = version->id;
  } else {
    stage_ = Stage::kEnd;
  }
  return {};
}

// Looks up the maps again for each batch, because those of the last batch may have been freed.
Status MapScan::refresh_roots(const VersionTree& tree) {
  const CatalogRecord catalog = TRY(runtime_.catalog().read());
  if (stage_ == Stage::kDisk) {
    walk_.map = TRY(tree.map_of(version_id(catalog.disk)));
  } else if (stage_ == Stage::kFiles) {
    walk_.map =
        TRY(runtime_.inodes().read([&](const InodeView& view) { return view.map_of(file_); }));
  } else {
    const std::optional<Version> version = TRY(tree.find(version_));
    const bool is_going = !version || catalog.reaping == raw(version_);
    walk_.map = is_going ? kNullPid : version->map.pid();
    VersionId above = is_going ? kNoVersion : version_id(version->parent);
    if (above != kNoVersion && raw(above) == catalog.reaping)
      above = version_id(TRY(tree.read(above)).parent);
    walk_.neighbours = {TRY(tree.map_of(above))};
  }
  return {};
}

}  // namespace logstor
