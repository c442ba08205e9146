#include "core/images/snapshots.h"

#include <charconv>

#include "core/blocks/map/forward_map.h"
#include "core/images/tree/identity.h"
#include "core/images/tree/label.h"

namespace logstor {
namespace {

constexpr uint64_t kLeavesPerLock = 256;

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

Result<VersionId> snapshot_above(const VersionTree& tree, Version version) {
  while (version.parent != 0) {
    if (version.parent >= raw(version.id)) {
      return fail(Fault::kDamaged, "snapshot {} is older than its parent", raw(version.id));
    }
    version = TRY(tree.read(version_id(version.parent)));
    if (version.is(VersionState::kSnapshot)) return version.id;
  }
  return kNoVersion;
}

Status check_label_is_free(const VersionTree& tree, std::string_view label) {
  const std::optional<Version> holder = label.empty() ? std::nullopt : TRY(tree.find_label(label));
  if (!holder) return {};
  return fail(Fault::kExists,
              "snapshot {} has the label \"{}\" already; choose another with --label",
              raw(holder->id), label);
}

void Snapshots::reserve_for_rollback() {
  std::ignore = rollback_reservation_.grow(TreeEditor::kReservation - rollback_reservation_.bytes(),
                                           AllocationPriority::kFreeing);
}

SnapshotInfo Snapshots::info_of(const Version& version) const {
  return {version.id,
          version.label_text(),
          loaded_time(version.created),
          version.size,
          version.mapped_blocks * kBlockSize,
          version_id(version.image),
          version.flags,
          identity_of(version, blocks.store),
          version.alias};
}

Result<SnapshotInfo> Snapshots::resolve(std::string_view name) const {
  uint32_t number = 0;
  if (const auto [end, error] = std::from_chars(name.begin(), name.end(), number);
      error == std::errc() && end == name.end()) {
    return find(VersionId{number});
  }
  if (name != kLatest && !check_label(name)) return no_snapshot("of that name");
  const ReadLock lock = blocks.commits.lock_for_read();
  const VersionTree tree = tree_under(lock);
  const auto found = TRY(name == kLatest ? tree.latest_snapshot() : tree.find_label(name));
  if (!found) return no_snapshot(fmt::format("\"{}\"", name));
  return info_of(*found);
}

Result<SnapshotInfo> Snapshots::find(VersionId number) const {
  const ReadLock lock = blocks.commits.lock_for_read();
  const VersionTree tree = tree_under(lock);
  return info_of(TRY(read_snapshot(tree, number)));
}

Result<std::optional<SnapshotInfo>> Snapshots::find(const Identity& identity) const {
  if (identity == Identity{}) return std::nullopt;
  std::optional<SnapshotInfo> each = TRY(next_after(kNoVersion));
  while (each && each->identity != identity && each->alias != identity)
    each = TRY(next_after(each->number));
  return each;
}

Result<std::optional<SnapshotInfo>> Snapshots::next_after(VersionId number) const {
  const ReadLock lock = blocks.commits.lock_for_read();
  const VersionTree tree = tree_under(lock);
  while (const std::optional<Version> version = TRY(tree.next_after(number))) {
    if (version->is(VersionState::kSnapshot)) return info_of(*version);
    number = version->id;
  }
  return std::nullopt;
}

Result<uint64_t> Snapshots::count() const {
  return TRY(blocks.catalog.read()).snapshot_count.value();
}

Status Snapshots::check_label_is_free(std::string_view label) const {
  return logstor::check_label_is_free(tree_under(blocks.commits.lock_for_read()), label);
}

Result<VersionId> Snapshots::parent_of(VersionId number) const {
  const ReadLock lock = blocks.commits.lock_for_read();
  const VersionTree tree = tree_under(lock);
  return snapshot_above(tree, TRY(read_snapshot(tree, number)));
}

Result<bool> Snapshots::is_in_use(VersionId number) const {
  if (opens.is_open(number)) return true;
  const ReadLock lock = blocks.commits.lock_for_read();
  const VersionTree tree = tree_under(lock);
  uint64_t left = TRY(lock.objects().most_objects(sizeof(VersionRecord)));
  for (Le32 id = TRY(read_snapshot(tree, number)).first_child; id != 0 && left > 0; --left) {
    const Version child = TRY(tree.read(version_id(id)));
    if (child.image != 0 && volumes.find(version_id(child.image))) return true;
    id = child.next_sibling;
  }
  return false;
}

// Comparing the roots is enough, because the first change after a snapshot copies the map's root.
Result<bool> Snapshots::has_disk_changed() const {
  TRY(volumes.disk().flush());
  const ReadLock lock = blocks.commits.lock_for_read();
  const VersionTree tree = tree_under(lock);
  const Version head = TRY(tree.read(volumes.disk().head_id(tree.token())));
  const VersionId above = TRY(snapshot_above(tree, head));
  if (above == kNoVersion) return head.map.pid() != kNullPid;
  const Version saved = TRY(tree.read(above));
  return head.map.pid() != saved.map.pid() || head.size != saved.size;
}

Result<uint64_t> Snapshots::freeable_bytes(VersionId number) const {
  {
    const ReadLock lock = blocks.commits.lock_for_read();
    const VersionTree tree = tree_under(lock);
    if (TRY(tree.is_fork(TRY(read_snapshot(tree, number))))) return 0;
  }
  return TRY(count_unshared(number)) * kBlockSize;
}

Result<uint64_t> Snapshots::hidden_bytes() const {
  uint64_t count = 0;
  uint32_t left = TRY(blocks.catalog.read()).hidden_count;
  for (VersionId id = kNoVersion; left > 0;) {
    const std::optional<Version> version =
        TRY(tree_under(blocks.commits.lock_for_read()).next_after(id));
    if (!version) break;
    id = version->id;
    if (!version->is(VersionState::kHidden)) continue;
    --left;
    count += TRY(count_unshared(id));
  }
  return count * kBlockSize;
}

// The commit lock is released between batches, so each batch looks the neighbours up again.
Result<uint64_t> Snapshots::count_unshared(VersionId id) const {
  uint64_t count = 0;
  for (DifferenceWalk walk; !walk.done();) {
    const WriteLock lock = blocks.commits.lock_for_write();
    const VersionTree tree = tree_under(lock);
    const std::optional<Version> version = TRY(tree.find(id));
    if (!version) break;
    if (const CatalogRecord record = TRY(blocks.catalog.read()); record.reaping == raw(id)) {
      walk.next_leaf = std::max<uint64_t>(walk.next_leaf, record.reaped_leaves);
    }
    std::vector<Pid> children;
    for (VersionId child = version_id(version->first_child);
         child != kNoVersion && children.size() < kFanout;) {
      const Version below = TRY(tree.read(child));
      children.push_back(below.map.pid());
      child = version_id(below.next_sibling);
    }
    walk.map = version->map.pid();
    walk.neighbours = {TRY(tree.map_of(version_id(version->parent))),
                       children.empty() ? kNullPid : children.front()};
    TRY(walk.advance(lock, kLeavesPerLock, [&](const Mapping& own) -> Status {
      for (size_t i = 1; i < children.size(); ++i) {
        MapEntry other;
        TRY(look_up(lock, children[i], own.block, {&other, 1}));
        if (other.sector() == own.entry.sector()) return {};
      }
      ++count;
      return {};
    }));
  }
  return count;
}

Result<std::unique_ptr<Image>> Snapshots::open(VersionId number) {
  if (number == kNoVersion) return no_snapshot("0");
  OpenImages::Ticket ticket = opens.open(number);
  const ReadLock lock = blocks.commits.lock_for_read();
  const VersionTree tree = tree_under(lock);
  return std::make_unique<Image>(std::move(ticket), blocks, TRY(read_snapshot(tree, number)));
}

Result<VersionId> Snapshots::create(const std::optional<std::string>& label, VersionId image,
                                    uint8_t flags) {
  if (label) TRY(check_label(*label));
  const std::shared_ptr<Volume> volume = TRY(volumes.find(image));
  VersionId number{};
  const auto add = [&](const VersionEditor& tree) -> Status {
    TRY(volumes.find(image));  // It may have been deleted since.
    const NewSnapshot wanted{label.value_or(""), flags};
    TRY(logstor::check_label_is_free(tree, wanted.label));
    number = TRY(tree.add_snapshot(volume->head_id(tree.token()), wanted));
    return {};
  };
  TRY(editor.apply(volume.get(), TRY(editor.reserve(AllocationPriority::kMetadata)), add));
  return number;
}

Status Snapshots::mark_frozen(VersionId number) {
  return editor.apply(nullptr, editor.no_reservation(), [&](const VersionEditor& tree) -> Status {
    TRY(read_snapshot(tree, number));
    return tree.modify(number, [](VersionRecord& record) { record.flags |= kFrozen; });
  });
}

Status Snapshots::remove(std::span<const VersionId> numbers) {
  // In order, so that two deletions cannot wait for each other.
  const absl::btree_set<VersionId> unique(numbers.begin(), numbers.end());
  std::vector<OpenImages::Ticket> tickets;
  for (const VersionId number : unique) {
    TRY(find(number));
    if (!tickets.emplace_back(opens.exclude(number))) {
      return fail(Fault::kBusy, "snapshot {} is open; close or detach it first", raw(number));
    }
  }
  for (const VersionId number : unique) {
    TRY(editor.apply(&volumes.disk(), editor.no_reservation(),
                     [&](const VersionEditor& tree) -> Status {
                       TRY(read_snapshot(tree, number));
                       return tree.hide(number);
                     }));
    editor.start_reaping();
  }
  return {};
}

Result<VersionId> Snapshots::roll_back(VersionId number, bool save_first, VersionId image) {
  TRY(find(number));
  const OpenImages::Ticket alone = opens.exclude(image);
  const std::shared_ptr<Volume> volume = TRY(volumes.find(image));
  if (!alone) {
    const ReadLock lock = blocks.commits.lock_for_read();
    const VersionTree tree = tree_under(lock);
    return image_is_open(TRY(tree.read(volume->head_id(tree.token()))).name());
  }
  VersionId saved = kNoVersion;
  std::optional<Version> head;
  const auto branch = [&](const VersionEditor& tree) -> Status {
    TRY(read_snapshot(tree, number));
    const Version old_head = TRY(tree.read(volume->head_id(tree.token())));
    if (save_first) saved = TRY(tree.add_snapshot(old_head.id, {}));
    const Version target = TRY(tree.read(number));
    head = TRY(tree.add_head(target, target.size, std::chrono::system_clock::now()));
    TRY(tree.hide(old_head.id));
    if (image == kDiskImage) return tree.assign_disk_head(head->id);
    TRY(tree.assign_head(head->id, image, old_head.label_text()));
    return {};
  };
  const std::lock_guard lock(rollback_mutex_);
  Result<sphere::Reservation> reservation =
      editor.reserve(save_first ? AllocationPriority::kMetadata : AllocationPriority::kFreeing);
  const bool last_resort = reservation.failed_with(Fault::kNoSpace) && !save_first &&
                           rollback_reservation_.bytes() == TreeEditor::kReservation;
  const Status applied = editor.apply(
      volume.get(), last_resort ? std::move(rollback_reservation_) : TRY(std::move(reservation)),
      branch, [&](const MapWriteToken& token) { volume->switch_to(token, *head); });
  reserve_for_rollback();
  TRY(applied);
  editor.start_reaping();
  return saved;
}

}  // namespace logstor
