#include "core/images/clones.h"

#include <spdlog/spdlog.h>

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

Result<Version> head_of(const VersionTree& tree, const Volume& volume) {
  return tree.read(volume.head_id(tree.token()));
}

Result<VolumeInfo> info_of(const VersionTree& tree, const Version& head) {
  const VersionId parent = TRY(snapshot_above(tree, head));
  return VolumeInfo{version_id(head.image), head.label_text(), head.name(), parent};
}

}  // namespace

ScratchImage::~ScratchImage() {
  if (!is_kept_)
    leave_to_next_mount(clones_.delete_volume(*volume(), clones_.editor.no_reservation()));
}

Result<VersionId> ScratchImage::keep(const NewSnapshot& wanted) {
  const VersionId number = TRY(clones_.keep(*volume(), wanted));
  is_kept_ = true;
  return number;
}

void Clones::load() {
  const SoleAccess access(blocks.store);
  const VersionId last_head = version_id(blocks.catalog.read().value_or(CatalogRecord{}).last_head);
  size_t unreadable = 0;
  for (uint64_t key = raw(kFirstHead); unreadable < kMaxClones; ++key) {
    const auto item = blocks.catalog.versions().at_or_after(key);
    blocks.damage.note_read(item);
    if (!item || !*item) return;
    key = (*item)->key;
    const Result<Version> head = tree_under(access).read(static_cast<VersionId>(key));
    blocks.damage.note_read(head);
    if (!head) ++unreadable;
    if (!head || !head->is(VersionState::kHead) || head->image == 0) continue;
    // A higher id would be given out again, to a new clone.
    if (!head->has_clone_id_up_to(last_head) || volumes.find(version_id(head->image))) {
      blocks.damage.note_damage();
    } else if (head->is_clone()) {
      volumes.add(access, *head);
    } else if (blocks.store.check_writable()) {
      leave_to_next_mount(
          editor.apply(nullptr, editor.no_reservation(),
                       [&](const VersionEditor& tree) { return tree.hide(head->id); }));
    }
  }
}

Result<std::optional<Version>> Clones::head_named(const VersionTree& tree,
                                                  std::string_view name) const {
  for (const std::shared_ptr<Volume>& volume : volumes.all()) {
    const Version head = TRY(head_of(tree, *volume));
    if (head.is_clone() && head.label_text() == name) return head;
  }
  return std::nullopt;
}

Status Clones::check_name_is_free(const VersionTree& tree, std::string_view name) const {
  if (!TRY(head_named(tree, name))) return {};
  return fail(Fault::kExists, "there is a clone \"{}\" already; choose another name", name);
}

Result<VolumeInfo> Clones::describe(VersionId image) const {
  const ReadLock lock = blocks.commits.lock_for_read();
  const VersionTree tree = tree_under(lock);
  return info_of(tree, TRY(head_of(tree, *TRY(volumes.find(image)))));
}

Result<std::vector<VolumeInfo>> Clones::list() const {
  std::vector<VolumeInfo> clones;
  const ReadLock lock = blocks.commits.lock_for_read();
  const VersionTree tree = tree_under(lock);
  for (const std::shared_ptr<Volume>& volume : volumes.all()) {
    const Version head = TRY(head_of(tree, *volume));
    if (head.is_clone()) clones.push_back(TRY(info_of(tree, head)));
  }
  return clones;
}

Result<VolumeInfo> Clones::find(std::string_view name) const {
  const ReadLock lock = blocks.commits.lock_for_read();
  const VersionTree tree = tree_under(lock);
  const std::optional<Version> head = TRY(head_named(tree, name));
  if (!head) return no_clone(name);
  return info_of(tree, *head);
}

Result<VolumeUsage> Clones::measure(VersionId image) const {
  const std::shared_ptr<Volume> volume = TRY(volumes.find(image));
  const uint64_t mapped_blocks = volume->reader().count_mapped();
  const Attributes now = volume->attributes();
  return VolumeUsage{now.size, mapped_blocks * kBlockSize, now.modified};
}

Result<size_t> Clones::count_scratch() const {
  size_t count = 0;
  const ReadLock lock = blocks.commits.lock_for_read();
  const VersionTree tree = tree_under(lock);
  for (const std::shared_ptr<Volume>& volume : volumes.all()) {
    if (TRY(head_of(tree, *volume)).has(kScratch)) ++count;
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
  const auto add = [&](const VersionEditor& tree) -> Status {
    if (volumes.all().size() > kMaxClones) {
      return fail(Fault::kTooLarge, "a store has at most {} clones; delete one", kMaxClones);
    }
    if (!name.empty()) TRY(check_name_is_free(tree, name));
    std::optional<Version> origin;
    if (snapshot != kNoVersion) origin = TRY(read_snapshot(tree, snapshot));
    const uint64_t size = origin ? origin->size.value() : 0;
    const VersionId id = TRY(tree.add_head(origin, size, std::chrono::system_clock::now())).id;
    head = TRY(tree.assign_head(id, id, name));
    return {};
  };
  std::shared_ptr<Volume> volume;
  TRY(editor.apply(nullptr, TRY(editor.reserve(AllocationPriority::kMetadata)), add,
                   [&](const MapWriteToken& token) { volume = volumes.add(token, *head); }));
  return volume;
}

Status Clones::rename(std::string_view from, std::string_view to) {
  TRY(check_clone_name(to));
  return editor.apply(nullptr, editor.no_reservation(), [&](const VersionEditor& tree) -> Status {
    const std::optional<Version> head = TRY(head_named(tree, from));
    if (!head) return no_clone(from);
    if (from != to) TRY(check_name_is_free(tree, to));
    return tree.modify(head->id, [&](VersionRecord& record) { record.set_label(to); });
  });
}

Status Clones::remove(std::string_view name) {
  const VolumeInfo clone = TRY(find(name));
  const OpenImages::Ticket alone = opens.exclude(clone.image);
  if (!alone) return image_is_open(clone.path);
  const std::shared_ptr<Volume> volume = TRY(volumes.find(clone.image));
  return delete_volume(*volume, editor.no_reservation(), [&](const VersionEditor& tree) -> Status {
    // Someone may have renamed the clone since it was looked up, in order to keep it.
    return TRY(head_of(tree, *volume)).label_text() == name ? Status() : no_clone(name);
  });
}

Status Clones::delete_volume(Volume& volume, sphere::Reservation reservation,
                             const TreeEditor::Change& first) {
  const auto hide = [&](const VersionEditor& tree) -> Status {
    if (first) TRY(first(tree));
    return tree.hide(volume.head_id(tree.token()));
  };
  TRY(editor.apply(&volume, std::move(reservation), hide,
                   [&](const MapWriteToken& token) { volumes.remove(token, volume.image()); }));
  editor.start_reaping();
  return {};
}

Result<VersionId> Clones::keep(Volume& scratch, const NewSnapshot& wanted) {
  VersionId number{};
  TRY(delete_volume(scratch, TRY(editor.reserve(AllocationPriority::kMetadata)),
                    [&](const VersionEditor& tree) -> Status {
                      TRY(check_label_is_free(tree, wanted.label));
                      number = TRY(tree.add_snapshot(scratch.head_id(tree.token()), wanted));
                      return {};
                    }));
  return number;
}

}  // namespace logstor
