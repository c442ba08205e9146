#include "core/images/snapshots.h"

#include "core/blocks/map/forward_map.h"
#include "core/images/tree/ceph_name.h"
#include "core/images/tree/label.h"

namespace logstor {
namespace {

constexpr uint64_t kLeavesPerLock = 256;
// Reads wait while a transaction of deletions is written, so one transaction takes many of them.
constexpr size_t kMostDeletionsAtOnce = 64;

}  // namespace

void Snapshots::reserve_for_rollback() {
  std::ignore = rollback_reservation_.grow(TreeEditor::kReservation - rollback_reservation_.bytes(),
                                           AllocationPriority::kFreeing);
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
    // Each block may be looked up in every child.
    const uint64_t leaves =
        kLeavesPerLock / std::clamp<uint64_t>(children.size(), 1, kLeavesPerLock);
    TRY(walk.advance(lock, leaves, [&](const Mapping& own) -> Status {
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
  // In OpenImages, these numbers stand for volumes.
  if (number == kNoVersion || number >= kFirstHead) TRY(find(number));
  OpenImages::Ticket ticket = opens.open(number, OpenFor::kReading);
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

Status Snapshots::name_as_in_ceph(VersionId number, std::string_view name) {
  return editor.apply(nullptr, editor.no_reservation(), [&](const VersionEditor& tree) -> Status {
    TRY(read_snapshot(tree, number));
    return tree.modify(number, [&](VersionRecord& r) { set_ceph_name(r, alias_of(name), name); });
  });
}

Status Snapshots::remove(std::span<const VersionId> numbers) {
  // In order, so that two deletions cannot wait for each other.
  std::vector<VersionId> unique(numbers.begin(), numbers.end());
  std::ranges::sort(unique);
  unique.erase(std::unique(unique.begin(), unique.end()), unique.end());
  std::vector<OpenImages::Ticket> tickets;
  for (const VersionId number : unique) {
    TRY(find(number));
    if (!tickets.emplace_back(opens.exclude(number))) {
      return fail(Fault::kBusy, "snapshot {} is open; close or detach it first", raw(number));
    }
    TRY(find(number));  // The exclusion may have waited for another deletion.
  }
  const size_t at_once = std::min(kMostDeletionsAtOnce, editor.most_changes());
  Status outcome;
  for (size_t first = 0; first < unique.size(); first += at_once) {
    const auto group = std::span(unique).subspan(first, std::min(at_once, unique.size() - first));
    if (const Status hidden = hide(group); !hidden) {
      if (!blocks.store.check_writable()) return hidden;
      // Damage at one snapshot must not keep the others from being deleted.
      for (const VersionId& number : group) {
        const Status alone = hide({&number, 1});
        if (outcome) outcome = sphere::within(fmt::format("snapshot {}", raw(number)), alone);
      }
    }
    for (OpenImages::Ticket& ticket : std::span(tickets).subspan(first, group.size())) ticket = {};
  }
  editor.start_reaping();
  return outcome;
}

// The disk is committed first, because the user may have copied data to it from these snapshots.
Status Snapshots::hide(std::span<const VersionId> numbers) {
  const auto change = [&](const VersionEditor& tree) -> Status {
    for (const VersionId number : numbers) {
      TRY(read_snapshot(tree, number));
      TRY(tree.hide(number));
    }
    return {};
  };
  return editor.apply(&volumes.disk(), editor.no_reservation(), change, {}, numbers.size());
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
    if (save_first) saved = TRY(tree.add_snapshot(old_head.id, {.flags = kSavedByRollback}));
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
