#include "core/maintenance/compact/map_scan.h"

namespace logstor {

Result<std::optional<Stretch>> MapTour::next() {
  if (walk_.done()) TRY(choose_next_map());
  if (stage_ == Stage::kEnd) return std::nullopt;
  TRY(aim());
  stretch_start_ = walk_.next_leaf;
  Stretch stretch{file_, stage_ != Stage::kVersions};
  const auto keep = [&](const Mapping& mapping) {
    stretch.mappings.push_back(mapping);
    return Status();
  };
  for (size_t leaves = 0; leaves < length_ && stretch.mappings.size() < length_ && !walk_.done();
       ++leaves) {
    TRY(walk_.advance(engine_.store().objects(), 1, keep));
  }
  return stretch;
}

Status MapTour::choose_next_map() {
  walk_ = {};
  if (stage_ <= Stage::kFiles) {
    file_ = TRY(engine_.nodes().read([&](const NodeView& view) { return view.node_after(file_); }));
    stage_ = file_ != kNoNode ? Stage::kFiles : Stage::kVersions;
  }
  if (stage_ != Stage::kVersions) return {};
  const std::optional<Version> version = TRY(engine_.tree().next_after(version_));
  if (version) {
    version_ = version->id;
  } else {
    stage_ = Stage::kEnd;
  }
  return {};
}

// Afresh for each stretch, because the maps of the last one may be gone.
Status MapTour::aim() {
  const VersionTree& tree = engine_.tree();
  const CatalogRecord catalog = TRY(engine_.catalog().read());
  if (stage_ == Stage::kDisk) {
    walk_.map = TRY(tree.map_of(version_id(catalog.disk)));
  } else if (stage_ == Stage::kFiles) {
    walk_.map = TRY(engine_.nodes().read([&](const NodeView& view) { return view.map_of(file_); }));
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
