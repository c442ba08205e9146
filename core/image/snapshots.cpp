#include "core/image/snapshots.h"

#include <charconv>
#include <shared_mutex>

#include "core/map/forward_map.h"
#include "core/snapshot/label.h"

namespace logstor {
namespace {

// A rollback makes the most changes to the tree: a snapshot, a head, and hiding the old head.
constexpr uint64_t kMostChanges = 3;
constexpr uint64_t kRoom = 2 * VersionTree::kChangeRoom;  // Hiding takes none.
constexpr uint64_t kLeavesPerHold = 256;

SnapshotInfo info_of(const Version& version) {
  return {version.id, version.label_text(), loaded_time(version.created), version.size,
          version.mapped_blocks * kBlockSize};
}

Failure no_snapshot(std::string_view name) {
  return fail(Fault::kNotFound, "there is no snapshot {}; `logstorfs snapshot list` shows them",
              name);
}

Time now() { return std::chrono::system_clock::now(); }

}  // namespace

void Snapshots::keep_room_to_roll_back() {
  std::ignore = rollback_room_.grow(kRoom - rollback_room_.bytes(), Urgency::kFreeing);
}

Result<SnapshotInfo> Snapshots::resolve(std::string_view name) const {
  uint32_t number = 0;
  if (const auto [end, error] = std::from_chars(name.begin(), name.end(), number);
      error == std::errc() && end == name.end()) {
    return find(VersionId{number});
  }
  if (name != kLatest && !check_label(name)) return no_snapshot("of that name");
  const std::shared_lock lock(context_.view);
  const auto found = TRY(name == kLatest ? tree_.latest_snapshot() : tree_.find_label(name));
  if (!found) return no_snapshot(fmt::format("\"{}\"", name));
  return info_of(*found);
}

Result<SnapshotInfo> Snapshots::find(VersionId number) const {
  const std::shared_lock lock(context_.view);
  return info_of(TRY(read_snapshot(number)));
}

Result<std::optional<SnapshotInfo>> Snapshots::next_after(VersionId number) const {
  const std::shared_lock lock(context_.view);
  while (const std::optional<Version> version = TRY(tree_.next_after(number))) {
    if (version->is(VersionState::kSnapshot)) return info_of(*version);
    number = version->id;
  }
  return std::nullopt;
}

Result<VersionId> Snapshots::parent_of(VersionId number) const {
  const std::shared_lock lock(context_.view);
  for (Version version = TRY(read_snapshot(number)); version.parent != 0;) {
    if (version.parent >= raw(version.id)) {
      return fail(Fault::kDamaged, "snapshot {} is older than its parent", raw(version.id));
    }
    version = TRY(tree_.read(version_id(version.parent)));
    if (version.is(VersionState::kSnapshot)) return version.id;
  }
  return kNoVersion;
}

Result<uint64_t> Snapshots::freeable_bytes(VersionId number) const {
  {
    const std::shared_lock lock(context_.view);
    if (TRY(tree_.is_fork(TRY(read_snapshot(number))))) return 0;
  }
  return TRY(count_unshared(number)) * kBlockSize;
}

Result<uint64_t> Snapshots::hidden_bytes() const {
  uint64_t blocks = 0;
  uint32_t left = TRY(catalog_.read()).hidden_count;
  for (VersionId id = kNoVersion; left > 0;) {
    std::shared_lock lock(context_.view);
    const std::optional<Version> version = TRY(tree_.next_after(id));
    lock.unlock();
    if (!version) break;
    id = version->id;
    if (!version->is(VersionState::kHidden)) continue;
    --left;
    blocks += TRY(count_unshared(id));
  }
  return blocks * kBlockSize;
}

// Looks the neighbours up afresh for each stretch, because it lets commits in between.
Result<uint64_t> Snapshots::count_unshared(VersionId id) const {
  uint64_t count = 0;
  for (DifferenceWalk walk; !walk.done();) {
    const std::lock_guard lock(context_.mutator);
    const std::optional<Version> version = TRY(tree_.find(id));
    if (!version) break;
    if (const CatalogRecord catalog = TRY(catalog_.read()); catalog.reaping == raw(id)) {
      walk.next_leaf = std::max<uint64_t>(walk.next_leaf, catalog.reaped_leaves);
    }
    std::vector<Pid> children;
    for (VersionId child = version_id(version->first_child);
         child != kNoVersion && children.size() < kFanout;) {
      const Version below = TRY(tree_.read(child));
      children.push_back(below.map.pid());
      child = version_id(below.next_sibling);
    }
    walk.map = version->map.pid();
    walk.neighbours = {TRY(tree_.map_of(version_id(version->parent))),
                       children.empty() ? kNullPid : children.front()};
    TRY(walk.advance(context_.objects(), kLeavesPerHold, [&](const Mapping& own) -> Status {
      for (size_t i = 1; i < children.size(); ++i) {
        MapEntry other;
        TRY(look_up(context_.objects(), children[i], own.block, {&other, 1}));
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
  OpenImages::Ticket ticket = opens_.open(number);
  const std::shared_lock lock(context_.view);
  return std::make_unique<Image>(std::move(ticket), context_, TRY(read_snapshot(number)));
}

Result<VersionId> Snapshots::create(const std::optional<std::string>& label) {
  if (label) TRY(check_label(*label));
  VersionId number{};
  TRY(apply(TRY(reserve(Urgency::kMetadata)), [&](History& history) -> Status {
    if (const auto holder = label ? TRY(tree_.find_label(*label)) : std::nullopt) {
      return fail(Fault::kExists, "snapshot {} has the label \"{}\" already; choose another",
                  raw(holder->id), *label);
    }
    number =
        TRY(tree_.add_snapshot(history, disk_.committer().head_id(), label.value_or(""), now()));
    return {};
  }));
  return number;
}

Status Snapshots::remove(std::span<const VersionId> numbers) {
  // In order, so that two deletions cannot wait for each other.
  const absl::btree_set<VersionId> unique(numbers.begin(), numbers.end());
  std::vector<OpenImages::Ticket> tickets;
  for (const VersionId number : unique) {
    TRY(find(number));
    if (!tickets.emplace_back(opens_.exclude(number))) {
      return fail(Fault::kBusy, "snapshot {} is open; close or detach it first", raw(number));
    }
  }
  for (const VersionId number : unique) {
    TRY(apply(context_.store.empty_reservation(), [&](History& history) -> Status {
      TRY(read_snapshot(number));
      return tree_.hide(history, number);
    }));
    reclaimer_.wake({});
  }
  return {};
}

Result<VersionId> Snapshots::roll_back(VersionId number, bool save_first) {
  TRY(find(number));
  const OpenImages::Ticket alone = opens_.exclude(kDiskImage);
  if (!alone) {
    return fail(Fault::kBusy, "disk.img is open; unmount its filesystem and detach it first");
  }
  VersionId saved = kNoVersion;
  std::optional<Version> head;
  const auto branch = [&](History& history) -> Status {
    TRY(read_snapshot(number));
    const VersionId old_head = disk_.committer().head_id();
    if (save_first) saved = TRY(tree_.add_snapshot(history, old_head, "", now()));
    const Version target = TRY(tree_.read(number));
    head = TRY(tree_.add_head(history, target, target.size, now()));
    TRY(tree_.hide(history, old_head));
    return catalog_.modify(history, [&](CatalogRecord& record) { record.disk = raw(head->id); });
  };
  Result<sphere::Reservation> room = reserve(save_first ? Urgency::kMetadata : Urgency::kFreeing);
  const bool last_resort =
      room.failed_with(Fault::kNoSpace) && !save_first && rollback_room_.bytes() == kRoom;
  const Status applied = apply(last_resort ? std::move(rollback_room_) : TRY(std::move(room)),
                               branch, [&] { disk_.committer().switch_to(*head); });
  keep_room_to_roll_back();
  TRY(applied);
  reclaimer_.wake({});
  return saved;
}

Result<Version> Snapshots::read_snapshot(VersionId number) const {
  const std::optional<Version> version = TRY(tree_.find(number));
  if (!version || !version->is(VersionState::kSnapshot)) {
    return no_snapshot(std::to_string(raw(number)));
  }
  return *version;
}

Result<sphere::Reservation> Snapshots::reserve(Urgency urgency) {
  TRY(context_.store.check_writable());
  sphere::Reservation room = context_.store.empty_reservation();
  if (room.grow(kRoom, urgency)) return room;
  TRY(disk_.flush());
  TRY(reclaimer_.finish());
  TRY(room.grow(kRoom, urgency));
  return room;
}

Status Snapshots::apply(sphere::Reservation room, const Change& change,
                        const std::function<void()>& once_durable) {
  // A write that was accepted before a snapshot must not be committed after it, when its leaf is
  // shared. Flushing first keeps the pause short.
  TRY(disk_.flush());
  const auto paused = disk_.pause();
  const std::lock_guard mutating(context_.mutator);
  TRY(disk_.committer().commit());
  const uint64_t budget = kMostChanges * VersionTree::change_log_cost(context_.store.log_costs());
  History history = TRY(context_.store.begin(budget));
  history.room().take_from(room, room.bytes());

  const std::lock_guard viewing(context_.view);
  if (Status changed = change(history); !changed) {
    history.abort();
    return changed;
  }
  TRY(history.commit());
  if (once_durable) once_durable();
  return {};
}

}  // namespace logstor
