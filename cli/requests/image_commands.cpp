#include "cli/requests/image_commands.h"

#include "core/images/schedule/scheduler.h"
#include "core/images/tree/identity.h"
#include "core/images/tree/label.h"
#include "store/base/utc.h"

namespace logstor {
namespace {

Json number_or_null(VersionId id) { return id == kNoVersion ? Json() : Json(raw(id)); }

Result<Json> describe_snapshot(Engine& engine, const SnapshotInfo& info) {
  const VersionId parent = TRY(engine.snapshots().parent_of(info.number));
  const uint64_t freeable = TRY(engine.snapshots().freeable_bytes(info.number));
  const Result<VolumeInfo> image = engine.clones().describe(info.image);
  return Json{{"number", raw(info.number)},
              {"time", sphere::utc_text(info.created)},
              {"label", info.label.empty() ? Json() : Json(info.label)},
              {"parent", number_or_null(parent)},
              {"size_bytes", info.size},
              {"mapped_bytes", info.mapped_bytes},
              {"freeable_bytes", freeable},
              {"frozen", info.has(kFrozen)},
              {"origin", info.has(kReceived)    ? "received"
                         : info.has(kScheduled) ? "schedule"
                                                : "manual"},
              {"image", image && !info.has(kReceived) ? Json(image->path) : Json()},
              {"identity", spell_identity(info.identity)}};
}

Result<Json> describe_clone(Engine& engine, const VolumeInfo& clone) {
  const VolumeUsage usage = TRY(engine.clones().measure(clone.image));
  return Json{{"name", clone.name},
              {"path", clone.path},
              {"parent", number_or_null(clone.parent)},
              {"size_bytes", usage.size},
              {"mapped_bytes", usage.mapped_bytes}};
}

Result<VersionId> chosen_image(const Call& call) {
  return image_named(call.engine, call.optional_text_at("image").value_or(std::string(kDiskName)));
}

}  // namespace

Result<VersionId> snapshot_named(Engine& engine, std::string_view name) {
  if (const std::optional<Identity> identity = parse_identity(name)) {
    if (const auto found = TRY(engine.snapshots().find(*identity))) return found->number;
  }
  return TRY(engine.snapshots().resolve(name)).number;
}

Result<VersionId> image_named(Engine& engine, std::string_view name) {
  if (name == kDiskName) return kDiskImage;
  return TRY(engine.clones().find(clone_name_in(name))).image;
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
  VersionId number = kNoVersion;
  while (const std::optional<SnapshotInfo> info = TRY(engine.snapshots().next_after(number))) {
    number = info->number;
    TRY(report(call.progress, "measuring snapshots", list.size(), total));
    Result<Json> described = describe_snapshot(engine, *info);
    if (described.failed_with(Fault::kNotFound)) continue;  // Deleted meanwhile.
    list.push_back(TRY(std::move(described)));
  }
  std::vector<VolumeInfo> volumes = TRY(engine.clones().list());
  volumes.push_back(TRY(engine.clones().describe(kDiskImage)));
  Json images = Json::array();
  for (const VolumeInfo& each : volumes)
    images.push_back({{"path", each.path}, {"parent", number_or_null(each.parent)}});
  return Json{{"snapshots", std::move(list)}, {"images", std::move(images)}};
}

Result<Json> delete_snapshots(const Call& call) {
  std::vector<VersionId> numbers;
  for (const std::string& name : call.request.at("snapshots").get<std::vector<std::string>>()) {
    numbers.push_back(TRY(snapshot_named(call.engine, name)));
  }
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
  const VersionId saved = TRY(
      call.engine.snapshots().roll_back(number, !call.flag_at("discard"), TRY(chosen_image(call))));
  return Json{{"snapshot", raw(number)}, {"saved", number_or_null(saved)}};
}

Result<Json> create_clone(const Call& call) {
  Clones& clones = call.engine.clones();
  const VersionId origin = TRY(snapshot_named(call.engine, call.text_at("snapshot")));
  const VersionId image = TRY(clones.create(origin, clone_name_in(call.text_at("name"))));
  return describe_clone(call.engine, TRY(clones.describe(image)));
}

Result<Json> list_clones(const Call& call) {
  Json list = Json::array();
  for (const VolumeInfo& clone : TRY(call.engine.clones().list())) {
    // It fails only if the clone has been deleted meanwhile.
    if (Result<Json> described = describe_clone(call.engine, clone))
      list.push_back(std::move(*described));
  }
  return Json{{"clones", std::move(list)}};
}

Result<Json> delete_clone(const Call& call) {
  const std::string name(clone_name_in(call.text_at("name")));
  TRY(call.engine.clones().remove(name));
  return Json{{"deleted", name}};
}

}  // namespace logstor
