#include "core/images/snapshot_finder.h"

#include <charconv>

#include "core/images/tree/ceph_name.h"

namespace logstor {
namespace {

Failure no_snapshot(std::string_view name) {
  return fail(Fault::kNotFound, "there is no snapshot {}; `logstorfs snapshot list` shows them",
              name);
}

}  // namespace

Result<Version> read_snapshot(const VersionTree& tree, VersionId number) {
  const std::optional<Version> version = TRY(tree.find(number));
  if (!version || !version->is(VersionState::kSnapshot)) {
    return no_snapshot(std::to_string(raw(number)));
  }
  return *version;
}

Result<VersionId> snapshot_above(const VersionTree& tree, Version version, SnapshotsAbove* known) {
  std::vector<VersionId> passed;
  VersionId above = kNoVersion;
  while (version.parent != 0 && above == kNoVersion) {
    if (version.parent >= raw(version.id)) {
      return fail(Fault::kDamaged, "snapshot {} is older than its parent", raw(version.id));
    }
    if (known != nullptr && known->contains(version_id(version.parent))) {
      above = known->at(version_id(version.parent));
      break;
    }
    version = TRY(tree.read(version_id(version.parent)));
    if (version.is(VersionState::kSnapshot)) {
      above = version.id;
    } else if (known != nullptr) {
      passed.push_back(version.id);
    }
  }
  for (const VersionId hidden : passed) known->emplace(hidden, above);
  return above;
}

Status check_label_is_free(const VersionTree& tree, std::string_view label) {
  const std::optional<Version> holder = label.empty() ? std::nullopt : TRY(tree.find_label(label));
  if (!holder) return {};
  return fail(Fault::kExists,
              "snapshot {} has the label \"{}\" already; choose another with --label",
              raw(holder->id), label);
}

SnapshotInfo SnapshotFinder::info_of(const Version& version) const {
  return {version.id,
          version.label_text(),
          loaded_time(version.created),
          version.size,
          version.mapped_blocks * kBlockSize,
          version_id(version.image),
          version.flags,
          identity_of(version, blocks.store),
          version.alias,
          ceph_name_of(version)};
}

Result<SnapshotInfo> SnapshotFinder::resolve(std::string_view name) const {
  uint32_t number = 0;
  if (const auto [end, error] = std::from_chars(name.begin(), name.end(), number);
      error == std::errc() && end == name.end()) {
    return find(VersionId{number});
  }
  if (name == kLatest) return find_latest();
  if (!check_label(name)) return no_snapshot("of that name");
  const ReadLock lock = blocks.commits.lock_for_read();
  const VersionTree tree = tree_under(lock);
  const auto found = TRY(tree.find_label(name));
  if (!found) return no_snapshot(fmt::format("\"{}\"", name));
  return info_of(*found);
}

Result<SnapshotInfo> SnapshotFinder::find(VersionId number) const {
  const ReadLock lock = blocks.commits.lock_for_read();
  const VersionTree tree = tree_under(lock);
  return info_of(TRY(read_snapshot(tree, number)));
}

Result<std::optional<SnapshotInfo>> SnapshotFinder::find(const Identity& identity) const {
  if (identity == Identity{}) return std::nullopt;
  VersionScan scan = VersionScan::of_snapshots();
  while (std::optional<SnapshotInfo> each = next(scan)) {
    if (each->identity == identity || each->alias == identity) return each;
  }
  TRY(scan.damage);
  return std::nullopt;
}

std::optional<SnapshotInfo> SnapshotFinder::next(VersionScan& scan) const {
  for (;;) {
    const bool was_sound = scan.damage.has_value();
    const std::optional<Version> version = tree_under(blocks.commits.lock_for_read()).next(scan);
    if (was_sound) blocks.damage.note_read(scan.damage);
    if (!version) return std::nullopt;
    if (version->is(VersionState::kSnapshot)) return info_of(*version);
  }
}

Result<std::optional<SnapshotInfo>> SnapshotFinder::next_after(VersionId number) const {
  VersionScan scan = VersionScan::of_snapshots(number);
  std::optional<SnapshotInfo> found = next(scan);
  TRY(scan.damage);
  return found;
}

Result<uint64_t> SnapshotFinder::count() const {
  return TRY(blocks.catalog.read()).snapshot_count.value();
}

Status SnapshotFinder::check_label_is_free(std::string_view label) const {
  return logstor::check_label_is_free(tree_under(blocks.commits.lock_for_read()), label);
}

Result<VersionId> SnapshotFinder::parent_of(VersionId number, SnapshotsAbove* known) const {
  const ReadLock lock = blocks.commits.lock_for_read();
  const VersionTree tree = tree_under(lock);
  return snapshot_above(tree, TRY(read_snapshot(tree, number)), known);
}

Result<SnapshotInfo> SnapshotFinder::find_latest() const {
  for (;;) {
    const Stamp stamp = TRY([&]() -> Result<Stamp> {
      const ReadLock lock = blocks.commits.lock_for_read();
      const CatalogRecord catalog = TRY(blocks.catalog.read());
      return Stamp{catalog.last_snapshot, catalog.snapshot_count};
    }());
    std::unique_lock lock(latest_mutex_);
    if (latest_stamp_ != stamp) {
      lock.unlock();
      const VersionId found = TRY(search_for_latest());
      lock.lock();
      latest_stamp_ = stamp;
      latest_ = found;
    }
    const VersionId number = latest_;
    lock.unlock();
    if (number == kNoVersion) return no_snapshot(fmt::format("\"{}\"", kLatest));
    Result<SnapshotInfo> latest = find(number);
    if (!latest.failed_with(Fault::kNotFound)) return latest;  // Or it has just been deleted.
  }
}

Result<VersionId> SnapshotFinder::search_for_latest() const {
  std::optional<Version> newest;
  for (VersionId id = kFirstHead;
       const std::optional<Version> version =
           TRY(tree_under(blocks.commits.lock_for_read()).next_before(id));) {
    id = version->id;
    if (!version->is(VersionState::kSnapshot) || version->image != 0 || version->has(kOfClone))
      continue;
    if (!newest || loaded_time(version->created) > loaded_time(newest->created)) newest = version;
    if (!version->has(kReceived)) break;
  }
  return newest ? newest->id : kNoVersion;
}

}  // namespace logstor
