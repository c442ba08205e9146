#include "core/command/commands.h"

#include <fmt/chrono.h>

#include "core/command/status.h"
#include "core/compact/compact.h"
#include "core/import/import.h"
#include "core/scrub/scrub.h"
#include "core/snapshot/label.h"
#include "store/collect/global_collector.h"

namespace logstor {
namespace {

Json number_or_null(VersionId id) { return id == kNoVersion ? Json() : Json(raw(id)); }

Result<Json> describe(const Snapshots& snapshots, const SnapshotInfo& info) {
  const std::time_t seconds = std::chrono::system_clock::to_time_t(info.created);
  const VersionId parent = TRY(snapshots.parent_of(info.number));
  const uint64_t freeable = TRY(snapshots.freeable_bytes(info.number));
  return Json{{"number", raw(info.number)},
              {"time", fmt::format("{:%FT%TZ}", fmt::gmtime(seconds))},
              {"label", info.label.empty() ? Json() : Json(info.label)},
              {"parent", number_or_null(parent)},
              {"size_bytes", info.size},
              {"mapped_bytes", info.mapped_bytes},
              {"freeable_bytes", freeable}};
}

Result<Json> list_snapshots(Engine& engine, const Progress& progress) {
  const uint64_t total = TRY(engine.catalog().read()).snapshot_count;
  Json list = Json::array();
  VersionId number = kNoVersion;
  while (const std::optional<SnapshotInfo> info = TRY(engine.snapshots().next_after(number))) {
    number = info->number;
    TRY(report(progress, "measuring snapshots", list.size(), total));
    Result<Json> described = describe(engine.snapshots(), *info);
    if (described.failed_with(Fault::kNotFound)) continue;  // Deleted meanwhile.
    list.push_back(TRY(std::move(described)));
  }
  return Json{{"snapshots", std::move(list)}};
}

Result<Json> create_snapshot(Engine& engine, const Json& request) {
  std::optional<std::string> label;
  if (request.contains("label")) label = request.at("label").get<std::string>();
  if (label) TRY(check_new_label(*label));
  const VersionId number = TRY(engine.snapshots().create(label));
  return Json{{"number", raw(number)}};
}

Result<Json> delete_snapshots(Engine& engine, const Json& request) {
  std::vector<VersionId> numbers;
  for (const std::string& name : request.at("snapshots").get<std::vector<std::string>>()) {
    numbers.push_back(TRY(engine.snapshots().resolve(name)).number);
  }
  TRY(engine.snapshots().remove(numbers));
  return Json{{"deleted", numbers}};
}

Result<Json> roll_back(Engine& engine, const Json& request) {
  Snapshots& snapshots = engine.snapshots();
  const VersionId number = TRY(snapshots.resolve(request.at("snapshot").get<std::string>())).number;
  const VersionId saved = TRY(snapshots.roll_back(number, !request.at("discard").get<bool>()));
  return Json{{"snapshot", raw(number)}, {"saved", number_or_null(saved)}};
}

// The library would convert a number of any kind or size.
Result<uint64_t> number_in(const Json& value, uint64_t least, uint64_t most) {
  if (value.is_number_unsigned() || (value.is_number_integer() && value >= 0)) {
    const auto number = value.get<uint64_t>();
    if (number >= least && number <= most) return number;
  }
  return fail(Fault::kInvalid, "malformed request: it needs a number from {} to {}", least, most);
}

// A JSON string cannot carry bytes that are not text.
Result<std::string> bytes_at(const Json& request, const char* key) {
  std::string bytes;
  for (const Json& byte : request.at(key).get_ref<const Json::array_t&>())
    bytes += static_cast<char>(TRY(number_in(byte, 1, UINT8_MAX)));
  return bytes;
}

Result<Json> import_objects(Engine& engine, const Json& request, const Progress& progress) {
  const std::string folder = TRY(bytes_at(request, "folder"));
  const std::string name = TRY(bytes_at(request, "namespace"));
  TRY(check_name(name));  // Before a long import, and not only at its end.
  return describe(TRY(import_tree(engine, folder, name, progress)));
}

Result<sphere::Collection> collection_named(const std::string& mode) {
  if (mode == "full") return sphere::Collection::kFull;
  if (mode == "mark-only") return sphere::Collection::kMarkOnly;
  if (mode == "sweep-only") return sphere::Collection::kSweepOnly;
  if (mode == "dry-run") return sphere::Collection::kDryRun;
  return fail(Fault::kInvalid, "gc has no mode \"{}\"", mode);
}

Result<Json> collect_garbage(Engine& engine, const Json& request, const Progress& progress) {
  const auto mode = request.at("mode").get<std::string>();
  const sphere::Collection what = TRY(collection_named(mode));
  sphere::Store& store = engine.store();
  if (what != sphere::Collection::kDryRun) {
    TRY(store.check_writable());
    TRY(engine.reclaimer().relieve(progress));  // What was removed is not garbage before that.
  }
  const sphere::CollectionReport found =
      TRY(sphere::collect_globally(store.heap(), store.collector(), what, progress));
  const auto marked = [&](uint64_t count) {
    return what == sphere::Collection::kSweepOnly ? Json() : Json(count);
  };
  return Json{{"mode", mode},
              {"partitions", found.partitions},
              {"live_objects", marked(found.live_objects)},
              {"live_bytes", marked(found.live_bytes)},
              {"garbage_objects", marked(found.garbage_objects)},
              {"garbage_bytes", marked(found.garbage_bytes)},
              {"reclaimed_objects", found.reclaimed_objects}};
}

Result<Json> scrub_store(Engine& engine, const Json& request, const Progress& progress) {
  const uint64_t rate = TRY(number_in(request.at("rate"), 0, INT64_MAX));
  const ScrubReport found = TRY(scrub(engine, {rate, progress}));
  return Json{{"state", found.is_clean() ? "ok" : "damaged"},
              {"data_bytes", found.data_bytes},
              {"metadata_bytes", found.metadata_bytes},
              {"healed", found.healed},
              {"bad_copies", found.bad_copies},
              {"lost_pages", found.lost_pages},
              {"damage_count", found.damage.count()},
              {"damage", describe(found.damage)}};
}

Result<Json> compact_store(Engine& engine, const Progress& progress) {
  const CompactionReport done = TRY(compact(engine, progress));
  return Json{{"state", done.met_damage ? "damaged" : "ok"},
              {"moved_bytes", done.moved_bytes},
              {"released_bytes", done.released_bytes},
              {"complete", done.is_complete}};
}

Result<Json> dispatch(Engine& engine, const Json& request, const Progress& progress) {
  try {
    const auto command = request.at("command").get<std::string>();
    if (command == "status") return report_status(engine);
    if (command == "snapshot-create") return create_snapshot(engine, request);
    if (command == "snapshot-list") return list_snapshots(engine, progress);
    if (command == "snapshot-delete") return delete_snapshots(engine, request);
    if (command == "rollback") return roll_back(engine, request);
    if (command == "objects-import") return import_objects(engine, request, progress);
    if (command == "scrub") return scrub_store(engine, request, progress);
    if (command == "compact") return compact_store(engine, progress);
    if (command == "gc") return collect_garbage(engine, request, progress);
    return fail(Fault::kUnsupported,
                "the daemon is too old for this command; mount the store again");
  } catch (const Json::exception& error) {
    return fail(Fault::kInvalid, "malformed request: {}", error.what());
  }
}

}  // namespace

Json describe(const DamageList& list) {
  Json all = Json::array();
  for (const auto& [path, range, problem] : list.kept()) {
    all.push_back({{"path", path},
                   {"offset", range ? Json(range->offset) : Json()},
                   {"length", range ? Json(range->length) : Json()},
                   {"problem", problem}});
  }
  return all;
}

Result<Json> run_command(Engine& engine, const Json& request, const Progress& progress) {
  Result<Json> result = dispatch(engine, request, progress);
  if (result && only_reads(request)) return result;
  engine.monitor().note_use();
  // A store that cannot take a whole import may still have room for much else.
  if (result.failed_with(Fault::kNoSpace) && request.at("command") != "objects-import") {
    engine.monitor().note_failure(result.error());
  }
  return result;
}

bool only_reads(const Json& request) {
  const Json& command = request.at("command");
  return command == "status" || command == "snapshot-list" ||
         (command == "gc" && request.at("mode") == "dry-run");
}

}  // namespace logstor
