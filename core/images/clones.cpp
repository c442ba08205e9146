#include "core/images/clones.h"

#include <spdlog/spdlog.h>

#include "core/images/tree/label.h"
#include "store/base/threads.h"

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

}  // namespace

ScratchImage::~ScratchImage() {
  if (is_kept_) return;
  leave_to_next_mount(sphere::catching(
      [&] { return clones_.delete_volume(*volume(), clones_.editor.no_reservation()); }));
}

Result<VersionId> ScratchImage::keep(const NewSnapshot& wanted) {
  const VersionId number = TRY(clones_.keep(*volume(), wanted));
  is_kept_ = true;
  return number;
}

void Clones::load() {
  const SoleAccess access(blocks.store);
  const CatalogRecord catalog = blocks.catalog.read().value_or(CatalogRecord{});
  const VersionId last_head = version_id(catalog.last_head);
  uint32_t loaded = 0;
  VersionScan scan = VersionScan::of_heads();
  while (const std::optional<Version> head = tree_under(access).next(scan)) {
    if (!head->is(VersionState::kHead) || head->image == 0) continue;
    // A higher id would be given out again, to a new clone.
    if (!head->has_clone_id_up_to(last_head) || volumes.find(version_id(head->image))) {
      blocks.damage.note_damage();
    } else if (head->is_clone()) {
      volumes.add(access, *head);
      ++loaded;
    } else if (blocks.store.check_writable()) {
      leave_to_next_mount(
          editor.apply(nullptr, editor.no_reservation(),
                       [&](const VersionEditor& tree) { return tree.hide(head->id); }));
    }
  }
  blocks.damage.note_read(scan.damage);
  skipped_ = catalog.clone_count - std::min(catalog.clone_count.value(), loaded);
}

Status Clones::check_all_are_loaded() const {
  if (skipped_ == 0) return {};
  return fail(Fault::kDamaged, "{} of the clones cannot be read; run `logstorfs-fsck`", skipped_);
}

Status Clones::check_name_is_free(std::string_view name) const {
  if (!volumes.find_clone(name)) return {};
  return fail(Fault::kExists, "there is a clone \"{}\" already; choose another name", name);
}

Result<VolumeInfo> Clones::describe(VersionId image, SnapshotsAbove* known) const {
  const ReadLock lock = blocks.commits.lock_for_read();
  const VersionTree tree = tree_under(lock);
  const Version head = TRY(head_of(tree, *TRY(volumes.find(image))));
  const VersionId parent = TRY(snapshot_above(tree, head, known));
  return VolumeInfo{image, head.label_text(), head.name(), parent};
}

Result<std::string> Clones::path_of(VersionId image) const {
  const ReadLock lock = blocks.commits.lock_for_read();
  return TRY(head_of(tree_under(lock), *TRY(volumes.find(image)))).name();
}

CloneList Clones::list() const {
  CloneList list{{}, check_all_are_loaded()};
  SnapshotsAbove known;
  for (auto clone = next_after(kDiskImage); clone; clone = next_after(clone->image)) {
    const Result<VolumeInfo> info = describe(clone->image, &known);
    if (info.failed_with(Fault::kNotFound)) continue;  // It has just been deleted.
    blocks.damage.note_read(info);
    if (!info && list.damage) list.damage = Failure(info.error());
    list.clones.push_back(
        info.value_or(VolumeInfo{clone->image, clone->name, clone_path(clone->name), kNoVersion}));
  }
  return list;
}

Result<VersionId> Clones::image_of(std::string_view name) const {
  if (const std::optional<VersionId> image = volumes.find_clone(name)) return *image;
  TRY(check_all_are_loaded());
  return no_clone(name);
}

Result<VolumeInfo> Clones::find(std::string_view name) const {
  return describe(TRY(image_of(name)));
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

Result<std::unique_ptr<Image>> Clones::open(VersionId image, OpenFor use) {
  OpenImages::Ticket ticket = opens.open(image, use);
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
    if (volumes.count() > kMaxClones) {
      return fail(Fault::kTooLarge, "a store has at most {} clones; delete one", kMaxClones);
    }
    if (!name.empty()) TRY(check_name_is_free(name));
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
  VersionId image{};
  const auto change = [&](const VersionEditor& tree) -> Status {
    image = TRY(image_of(from));
    if (from != to) TRY(check_name_is_free(to));
    return tree.modify(TRY(volumes.find(image))->head_id(tree.token()),
                       [&](VersionRecord& record) { record.set_label(to); });
  };
  return editor.apply(nullptr, editor.no_reservation(), change,
                      [&](const MapWriteToken& token) { volumes.rename(token, image, to); });
}

Status Clones::remove(std::string_view name) {
  const VersionId image = TRY(image_of(name));
  const OpenImages::Ticket alone = opens.exclude(image);
  if (!alone) return image_is_open(clone_path(name));
  const std::shared_ptr<Volume> volume = TRY(volumes.find(image));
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
