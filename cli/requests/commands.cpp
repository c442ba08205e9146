#include "cli/requests/commands.h"

#include "cli/requests/backup_commands.h"
#include "cli/requests/image_commands.h"
#include "cli/requests/status.h"
#include "core/check/scrub/scrub.h"
#include "core/maintenance/compact/compact.h"
#include "core/maintenance/segment/segments.h"
#include "core/namespaces/import/import.h"
#include "store/collect/global_collector.h"

namespace logstor {
namespace {

// A JSON string cannot carry bytes that are not text.
Result<std::string> bytes_at(const Json& request, const char* key) {
  std::string bytes;
  for (const Json& byte : request.at(key).get_ref<const Json::array_t&>())
    bytes += static_cast<char>(TRY(number_in(byte, 1, UINT8_MAX)));
  return bytes;
}

Result<Json> import_objects(const Call& call) {
  const auto& [engine, request, progress, streams] = call;
  const std::string directory = TRY(bytes_at(request, "folder"));
  const std::string name = TRY(bytes_at(request, "namespace"));
  TRY(check_name(name));  // Before a long import, and not only at its end.
  return describe(TRY(import_tree(engine, directory, name, progress)));
}

Result<sphere::Collection> collection_named(const std::string& mode) {
  if (mode == "full") return sphere::Collection::kFull;
  if (mode == "mark-only") return sphere::Collection::kMarkOnly;
  if (mode == "sweep-only") return sphere::Collection::kSweepOnly;
  if (mode == "dry-run") return sphere::Collection::kDryRun;
  return fail(Fault::kInvalid, "gc has no mode \"{}\"", mode);
}

Result<Json> collect_garbage(const Call& call) {
  const auto& [engine, request, progress, streams] = call;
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

Result<Json> scrub_store(const Call& call) {
  const uint64_t rate = TRY(number_in(call.request.at("rate"), 0, INT64_MAX));
  const ScrubReport found = TRY(scrub(call.engine, {rate, call.progress}));
  return Json{{"state", found.is_clean() ? "ok" : "damaged"},
              {"data_bytes", found.data_bytes},
              {"metadata_bytes", found.metadata_bytes},
              {"healed", found.healed},
              {"bad_copies", found.bad_copies},
              {"lost_pages", found.lost_pages},
              {"damage_count", found.damage.count()},
              {"damage", describe(found.damage)}};
}

Result<Json> compact_store(const Call& call) {
  const CompactionReport done = TRY(compact(call.engine, call.progress));
  return Json{{"state", done.met_damage ? "damaged" : "ok"},
              {"moved_bytes", done.moved_bytes},
              {"released_bytes", done.released_bytes},
              {"complete", done.is_complete}};
}

Json describe_change(const SegmentChange& change) {
  return {{"id", raw(change.id)}, {"path", change.path}, {"capacity_bytes", change.capacity_bytes}};
}

Result<Json> add_a_segment(const Call& call) {
  std::optional<uint64_t> size;
  if (call.request.contains("size"))
    size = TRY(number_in(call.request.at("size"), 0, kMaxImageSize));
  return describe_change(TRY(add_segment(call.engine, TRY(bytes_at(call.request, "path")), size)));
}

Result<Json> remove_a_segment(const Call& call) {
  const auto id = static_cast<sphere::SegmentId>(
      TRY(number_in(call.request.at("id"), 0, sphere::kMaxSegments - 1)));
  const SegmentChange change = TRY(remove_segment(call.engine, id, call.progress));
  Json result = describe_change(change);
  result["moved_bytes"] = change.moved_bytes;
  return result;
}

Result<Json> show_status(const Call& call) {
  return report_status(call.engine, call.request.value("thorough", false), call.progress);
}

using Command = std::pair<std::string_view, Result<Json> (*)(const Call&)>;
constexpr auto kCommands = std::to_array<Command>({
    {"status", show_status},
    {"rates", [](const Call& call) -> Result<Json> { return report_rates(call.engine); }},
    {"snapshot-create", create_snapshot},
    {"snapshot-mark-frozen", mark_snapshot_frozen},
    {"snapshot-list", list_snapshots},
    {"snapshot-delete", delete_snapshots},
    {"snapshot-prune", prune_snapshots},
    {"rollback", roll_back},
    {"clone-create", create_clone},
    {"clone-list", list_clones},
    {"clone-delete", delete_clone},
    {"diff", diff_images},
    {"send", send_snapshot},
    {"receive", receive_snapshot},
    {"objects-import", import_objects},
    {"scrub", scrub_store},
    {"compact", compact_store},
    {"gc", collect_garbage},
    {"segment-add", add_a_segment},
    {"segment-remove", remove_a_segment},
});

// A store that has no room for such a request may still have room for much else.
bool needs_much_space(const Json& request) {
  const Json& command = request.at("command");
  return command == "objects-import" || command == "receive" || command == "segment-add" ||
         command == "segment-remove";
}

Result<Json> dispatch(const Call& call) {
  try {
    const std::string command = call.text_at("command");
    for (const auto& [name, run] : kCommands) {
      if (name == command) return run(call);
    }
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

Result<Json> run_command(Engine& engine, const Json& request, const Progress& progress,
                         const Streams& streams) {
  Result<Json> result = dispatch({engine, request, progress, streams});
  if (result && only_reads(request)) return result;
  engine.monitor().note_use();
  if (result.failed_with(Fault::kNoSpace) && !only_reads(request) && !needs_much_space(request)) {
    engine.monitor().note_failure(result.error());
  }
  return result;
}

bool only_reads(const Json& request) {
  const Json& command = request.at("command");
  return command == "status" || command == "rates" || command == "snapshot-list" ||
         command == "clone-list" || command == "diff" || command == "send" ||
         (command == "snapshot-prune" && request.at("dry_run") == true) ||
         (command == "gc" && request.at("mode") == "dry-run");
}

}  // namespace logstor
