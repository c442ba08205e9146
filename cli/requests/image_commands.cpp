#include "cli/requests/image_commands.h"

#include "core/images/schedule/scheduler.h"
#include "core/images/tree/identity.h"
#include "core/images/tree/label.h"
#include "store/base/utc.h"

namespace logstor {
namespace {

Json number_or_null(VersionId id) { return id == kNoVersion ? Json() : Json(raw(id)); }

Json damage_or_null(const Status& damage) { return damage ? Json() : Json(damage.error().message); }

// Describes snapshots for a list. What is unreadable becomes null, and is noted in damage().
class SnapshotListing {
 public:
  explicit SnapshotListing(Engine& engine) : engine_(engine) {}

  // Returns null if the snapshot has been deleted meanwhile.
  Json describe(const SnapshotInfo& info);

  template <class T>
  void note(const Result<T>& read) {
    if (!read && !read.failed_with(Fault::kNotFound) && damage_) damage_ = Failure(read.error());
  }
  const Status& damage() const { return damage_; }

 private:
  Engine& engine_;
  SnapshotsAbove known_;
  Status damage_;
};

Json SnapshotListing::describe(const SnapshotInfo& info) {
  const Result<VersionId> parent = engine_.snapshots().parent_of(info.number, &known_);
  const Result<uint64_t> freeable = engine_.snapshots().freeable_bytes(info.number);
  if (parent.failed_with(Fault::kNotFound) || freeable.failed_with(Fault::kNotFound)) return {};
  const Result<std::string> image = engine_.clones().path_of(info.image);
  note(parent);
  note(freeable);
  note(image);
  return Json{{"number", raw(info.number)},
              {"time", sphere::utc_text(info.created)},
              {"label", info.label.empty() ? Json() : Json(info.label)},
              {"parent", number_or_null(parent.value_or(kNoVersion))},
              {"size_bytes", info.size},
              {"mapped_bytes", info.mapped_bytes},
              {"freeable_bytes", freeable ? Json(*freeable) : Json()},
              {"frozen", info.has(kFrozen)},
              {"origin", info.has(kReceived)    ? "received"
                         : info.has(kScheduled) ? "schedule"
                                                : "manual"},
              {"image", image && !info.has(kReceived) ? Json(*image) : Json()},
              {"identity", spell_identity(info.identity)},
              {"of_clone", info.is_of_clone()},
              {"saved_by_rollback", info.has(kSavedByRollback)}};
}

Result<Json> describe_clone(Engine& engine, const VolumeInfo& clone) {
  const VolumeUsage usage = TRY(engine.clones().measure(clone.image));
  return Json{{"name", clone.name},
              {"path", clone.path},
              {"parent", number_or_null(clone.parent)},
              {"size_bytes", usage.size},
              {"mapped_bytes", usage.mapped_bytes}};
}

// Like snapshot_named() for each name, but all identities are found by one search.
Result<std::vector<VersionId>> snapshots_named(Engine& engine,
                                               const std::vector<std::string>& names) {
  std::map<Identity, VersionId> by_identity;
  for (const std::string& name : names) {
    if (const std::optional<Identity> identity = parse_identity(name)) by_identity[*identity];
  }
  for (auto scan = VersionScan::of_snapshots(); !by_identity.empty();) {
    const std::optional<SnapshotInfo> each = engine.snapshots().next(scan);
    if (!each) break;
    if (by_identity.contains(each->identity)) by_identity[each->identity] = each->number;
  }
  std::vector<VersionId> numbers;
  for (const std::string& name : names) {
    const std::optional<Identity> identity = parse_identity(name);
    const VersionId found = identity ? by_identity[*identity] : kNoVersion;
    numbers.push_back(found != kNoVersion ? found : TRY(snapshot_named(engine, name)));
  }
  return numbers;
}

Result<VersionId> chosen_image(const Call& call) {
  return image_named(call.engine, call.optional_text_at("image").value_or(std::string(kDiskName)));
}

}  // namespace

Result<VersionId> snapshot_named(Engine& engine, std::string_view name) {
  if (const std::optional<Identity> identity = parse_identity(name)) {
    const auto found = engine.snapshots().find(*identity);
    if (found && *found) return (*found)->number;
    if (!engine.snapshots().resolve(name)) TRY(found);
  }
  return TRY(engine.snapshots().resolve(name)).number;
}

Result<VersionId> image_named(Engine& engine, std::string_view name) {
  if (name == kDiskName) return kDiskImage;
  return engine.clones().image_of(clone_name_in(name));
}

Result<Json> create_snapshot(const Call& call) {
  const std::optional<std::string> label = call.optional_text_at("label");
  if (label) TRY(check_new_label(*label));
  const VersionId number = TRY(call.engine.snapshots().create(label, TRY(chosen_image(call))));
  return Json{{"number", raw(number)}};
}

Result<Json> mark_snapshot_frozen(const Call& call) {
  TRY(call.engine.snapshots().mark_frozen(
      TRY(snapshot_named(call.engine, call.text_at("snapshot")))));
  return Json::object();
}

Result<Json> list_snapshots(const Call& call) {
  Engine& engine = call.engine;
  const uint64_t total = TRY(engine.snapshots().count());
  Json list = Json::array();
  SnapshotListing listing(engine);
  VersionScan scan = VersionScan::of_snapshots();
  while (const std::optional<SnapshotInfo> info = engine.snapshots().next(scan)) {
    TRY(report(call.progress, "measuring snapshots", list.size(), total));
    if (Json described = listing.describe(*info); !described.is_null())
      list.push_back(std::move(described));
  }
  listing.note(scan.damage);
  CloneList volumes = engine.clones().list();
  listing.note(volumes.damage);
  const Result<VolumeInfo> disk = engine.clones().describe(kDiskImage);
  listing.note(disk);
  volumes.clones.push_back(
      disk.value_or(VolumeInfo{kDiskImage, "", std::string(kDiskName), kNoVersion}));
  Json images = Json::array();
  for (const VolumeInfo& each : volumes.clones)
    images.push_back({{"path", each.path}, {"parent", number_or_null(each.parent)}});
  return Json{{"snapshots", std::move(list)},
              {"images", std::move(images)},
              {"damage", damage_or_null(listing.damage())}};
}

Result<Json> delete_snapshots(const Call& call) {
  const std::vector<VersionId> numbers = TRY(
      snapshots_named(call.engine, call.request.at("snapshots").get<std::vector<std::string>>()));
  TRY(call.engine.snapshots().remove(numbers));
  return Json{{"deleted", numbers}};
}

Result<Json> prune_snapshots(const Call& call) {
  Retention keep;
  for (const auto& [key, count] : kRetentionKeys)
    keep.*count = TRY(number_in(call.request.at(key), 0, UINT32_MAX));
  const bool is_dry = call.flag_at("dry_run");
  Snapshots& snapshots = call.engine.snapshots();
  const std::vector<VersionId> numbers =
      TRY(is_dry ? find_expired(snapshots, keep) : prune(snapshots, keep, call.progress));
  return Json{{"dry_run", is_dry}, {"snapshots", numbers}};
}

Result<Json> roll_back(const Call& call) {
  const VersionId number = TRY(snapshot_named(call.engine, call.text_at("snapshot")));
  const bool was_saved = TRY(call.engine.snapshots().find(number)).has(kSavedByRollback);
  const VersionId saved = TRY(
      call.engine.snapshots().roll_back(number, !call.flag_at("discard"), TRY(chosen_image(call))));
  return Json{{"snapshot", raw(number)},
              {"saved", number_or_null(saved)},
              {"saved_by_rollback", was_saved}};
}

Result<Json> create_clone(const Call& call) {
  Clones& clones = call.engine.clones();
  const VersionId origin = TRY(snapshot_named(call.engine, call.text_at("snapshot")));
  const VersionId image = TRY(clones.create(origin, clone_name_in(call.text_at("name"))));
  return describe_clone(call.engine, TRY(clones.describe(image)));
}

Result<Json> list_clones(const Call& call) {
  Json list = Json::array();
  const CloneList found = call.engine.clones().list();
  for (const VolumeInfo& clone : found.clones) {
    // It fails only if the clone has been deleted meanwhile.
    if (Result<Json> described = describe_clone(call.engine, clone))
      list.push_back(std::move(*described));
  }
  return Json{{"clones", std::move(list)}, {"damage", damage_or_null(found.damage)}};
}

Result<Json> delete_clone(const Call& call) {
  const std::string name(clone_name_in(call.text_at("name")));
  TRY(call.engine.clones().remove(name));
  return Json{{"deleted", name}};
}

}  // namespace logstor
