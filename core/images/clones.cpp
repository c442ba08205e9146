#include "core/images/clones.h"

#include <spdlog/spdlog.h>

#include <shared_mutex>

#include "core/images/snapshots.h"
#include "core/images/tree/label.h"

namespace logstor {
namespace {

Failure no_clone(std::string_view name) {
  return fail(Fault::kNotFound, "there is no clone \"{}\"; `logstorfs clone list` shows them",
              name);
}

void leave_to_next_mount(const Status& deleted) {
  if (deleted) return;
  spdlog::warn("a scratch image stays until the next mount: {}", deleted.error().message);
}

}  // namespace

ScratchImage::~ScratchImage() {
  if (!is_kept_) leave_to_next_mount(clones_.retire(*volume(), clones_.editor.no_reservation()));
}

Result<VersionId> ScratchImage::keep(const NewSnapshot& wanted) {
  const VersionId number = TRY(clones_.keep(*volume(), wanted));
  is_kept_ = true;
  return number;
}

void Clones::load() {
  size_t unreadable = 0;
  for (uint64_t key = raw(kFirstHead); unreadable < kMaxClones; ++key) {
    const auto item = catalog.versions().at_or_after(key);
    context.note_read(item);
    if (!item || !*item) return;
    key = (*item)->key;
    const Result<Version> head = tree.read(static_cast<VersionId>(key));
    context.note_read(head);
    if (!head) ++unreadable;
    if (!head || !head->is(VersionState::kHead) || head->image == 0) continue;
    // Ids from the next head's on are yet to be given out.
    const uint32_t last = catalog.read().value_or(CatalogRecord{}).last_head;
    const VersionId image = version_id(head->image);
    if (image < kFirstHead || raw(image) > last || volumes.find(image)) {
      context.note_damage();
    } else if (head->is_clone()) {
      volumes.add(*head);
    } else if (context.store.check_writable()) {
      leave_to_next_mount(editor.apply(nullptr, editor.no_reservation(), [&](History& history) {
        return tree.hide(history, head->id);
      }));
    }
  }
}

Result<Version> Clones::head_of(Volume& volume) const {
  return tree.read(volume.committer().head_id());
}

Result<std::optional<Version>> Clones::head_named(std::string_view name) const {
  for (const std::shared_ptr<Volume>& volume : volumes.all()) {
    const Version head = TRY(head_of(*volume));
    if (head.is_clone() && head.label_text() == name) return head;
  }
  return std::nullopt;
}

Result<VolumeInfo> Clones::info_of(const Version& head) const {
  const VersionId parent = TRY(snapshot_above(tree, head));
  return VolumeInfo{version_id(head.image), head.label_text(), head.name(), parent};
}

Status Clones::check_name_is_free(std::string_view name) const {
  if (!TRY(head_named(name))) return {};
  return fail(Fault::kExists, "there is a clone \"{}\" already; choose another name", name);
}

Result<VolumeInfo> Clones::describe(VersionId image) const {
  const std::shared_lock lock(context.view);
  return info_of(TRY(head_of(*TRY(volumes.find(image)))));
}

Result<std::vector<VolumeInfo>> Clones::list() const {
  std::vector<VolumeInfo> clones;
  const std::shared_lock lock(context.view);
  for (const std::shared_ptr<Volume>& volume : volumes.all()) {
    const Version head = TRY(head_of(*volume));
    if (head.is_clone()) clones.push_back(TRY(info_of(head)));
  }
  return clones;
}

Result<VolumeInfo> Clones::find(std::string_view name) const {
  const std::shared_lock lock(context.view);
  const std::optional<Version> head = TRY(head_named(name));
  if (!head) return no_clone(name);
  return info_of(*head);
}

Result<size_t> Clones::count_scratch() const {
  size_t count = 0;
  const std::shared_lock lock(context.view);
  for (const std::shared_ptr<Volume>& volume : volumes.all()) {
    if (TRY(head_of(*volume)).has(kScratch)) ++count;
  }
  return count;
}

Result<std::unique_ptr<Image>> Clones::open(VersionId image) {
  OpenImages::Ticket ticket = opens.open(image);
  std::shared_ptr<Volume> volume = TRY(volumes.find(image));
  return std::make_unique<Image>(std::move(ticket), opens, std::move(volume));
}

Result<std::unique_ptr<ScratchImage>> Clones::open_scratch(VersionId snapshot) {
  const std::shared_ptr<Volume> volume = TRY(branch(snapshot, ""));
  return std::make_unique<ScratchImage>(opens, volume, *this);
}

Result<VersionId> Clones::create(VersionId snapshot, std::string_view name) {
  TRY(check_clone_name(name));
  return TRY(branch(snapshot, name))->image();
}

Result<std::shared_ptr<Volume>> Clones::branch(VersionId snapshot, std::string_view name) {
  std::optional<Version> head;
  const auto add = [&](History& history) -> Status {
    if (volumes.all().size() > kMaxClones) {
      return fail(Fault::kTooLarge, "a store has at most {} clones; delete one", kMaxClones);
    }
    if (!name.empty()) TRY(check_name_is_free(name));
    std::optional<Version> origin;
    if (snapshot != kNoVersion) origin = TRY(read_snapshot(tree, snapshot));
    const uint64_t size = origin ? origin->size.value() : 0;
    const VersionId id =
        TRY(tree.add_head(history, origin, size, std::chrono::system_clock::now())).id;
    head = TRY(tree.assign_head(history, id, id, name));
    return {};
  };
  std::shared_ptr<Volume> volume;
  TRY(editor.apply(nullptr, TRY(editor.reserve(AllocationPriority::kMetadata)), add,
                   [&] { volume = volumes.add(*head); }));
  return volume;
}

Status Clones::rename(std::string_view from, std::string_view to) {
  TRY(check_clone_name(to));
  return editor.apply(nullptr, editor.no_reservation(), [&](History& history) -> Status {
    const std::optional<Version> head = TRY(head_named(from));
    if (!head) return no_clone(from);
    if (from != to) TRY(check_name_is_free(to));
    return tree.modify(history, head->id, [&](VersionRecord& record) { record.set_label(to); });
  });
}

Status Clones::remove(std::string_view name) {
  const VolumeInfo clone = TRY(find(name));
  const OpenImages::Ticket alone = opens.exclude(clone.image);
  if (!alone) {
    return fail(Fault::kBusy, "{} is open; unmount its filesystem and detach it first", clone.path);
  }
  const std::shared_ptr<Volume> volume = TRY(volumes.find(clone.image));
  return retire(*volume, editor.no_reservation(), [&](History& /*history*/) -> Status {
    // It may have been renamed since, to save it.
    return TRY(head_of(*volume)).label_text() == name ? Status() : no_clone(name);
  });
}

Status Clones::retire(Volume& volume, sphere::Reservation reservation,
                      const TreeEditor::Change& first) {
  const auto hide = [&](History& history) -> Status {
    if (first) TRY(first(history));
    return tree.hide(history, volume.committer().head_id());
  };
  TRY(editor.apply(&volume, std::move(reservation), hide, [&] { volumes.remove(volume.image()); }));
  editor.start_reaping();
  return {};
}

Result<VersionId> Clones::keep(Volume& scratch, const NewSnapshot& wanted) {
  VersionId number{};
  TRY(retire(scratch, TRY(editor.reserve(AllocationPriority::kMetadata)),
             [&](History& history) -> Status {
               TRY(check_label_is_free(tree, wanted.label));
               number = TRY(tree.add_snapshot(history, scratch.committer().head_id(), wanted));
               return {};
             }));
  return number;
}

}  // namespace logstor
