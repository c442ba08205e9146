#include "cli/requests/commands.h"

#include "cli/requests/backup_commands.h"
#include "cli/requests/image_commands.h"
#include "cli/requests/status.h"
#include "core/images/tree/label.h"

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
  return describe(TRY(engine.import_tree(directory, name, progress)));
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
  const sphere::CollectionReport found = TRY(engine.collect_garbage(what, progress));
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
  const ScrubReport found = TRY(call.engine.scrub({rate, call.progress}));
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
  const CompactionReport done = TRY(call.engine.compact(call.progress));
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
  return describe_change(TRY(call.engine.add_segment(TRY(bytes_at(call.request, "path")), size)));
}

Result<Json> remove_a_segment(const Call& call) {
  const auto id = static_cast<sphere::SegmentId>(
      TRY(number_in(call.request.at("id"), 0, sphere::kMaxSegments - 1)));
  const SegmentChange change = TRY(call.engine.remove_segment(id, call.progress));
  Json result = describe_change(change);
  result["moved_bytes"] = change.moved_bytes;
  return result;
}

Result<Json> show_status(const Call& call) {
  return report_status(call.engine, call.request.value("thorough", false), call.progress);
}

Result<Json> show_rates(const Call& call) { return report_rates(call.engine); }

Result<Json> upgrade_store(const Call& call) {
  const Upgrade done = TRY(call.engine.upgrade());
  return Json{{"added", done.added}, {"features", done.features}};
}

std::string image_in(const Json& request) {
  return path_of_image(request.value("image", std::string(kDiskName)));
}

std::string clone_in(const Json& request) {
  return path_of_image(request.at("name").get<std::string>());
}

std::string any_snapshot(const Json& /*request*/) { return "snapshots/"; }

struct Command {
  std::string_view name;
  Result<Json> (*run)(const Call&);
  RequestTraits traits{};
  std::string (*images_to_close)(const Json& request) = nullptr;
};

constexpr auto kCommands = std::to_array<Command>({
    {"status", show_status, {.only_reads = true}},
    {"rates", show_rates, {.only_reads = true}},
    {"snapshot-create", create_snapshot},
    {"snapshot-mark-frozen", mark_snapshot_frozen},
    {"snapshot-list", list_snapshots, {.only_reads = true}},
    {"snapshot-delete", delete_snapshots, {}, any_snapshot},
    {"snapshot-prune", prune_snapshots},
    {"rollback", roll_back, {}, image_in},
    {"clone-create", create_clone},
    {"clone-list", list_clones, {.only_reads = true}},
    {"clone-delete", delete_clone, {}, clone_in},
    {"diff", diff_images, {.only_reads = true, .flow = Flow::kOut}},
    {"send", send_snapshot, {.only_reads = true, .flow = Flow::kOut, .counts_bytes = true}},
    {"receive",
     receive_snapshot,
     {.flow = Flow::kIn, .counts_bytes = true, .needs_much_space = true}},
    {"objects-import", import_objects, {.needs_much_space = true}},
    {"scrub", scrub_store, {.counts_bytes = true}},
    {"compact", compact_store, {.counts_bytes = true}},
    {"gc", collect_garbage},
    {"segment-add", add_a_segment, {.needs_much_space = true}},
    {"segment-remove", remove_a_segment, {.counts_bytes = true, .needs_much_space = true}},
    {"upgrade", upgrade_store},
});

// Returns null for an unknown command.
const Command* command_of(const Json& request) {
  const auto name = request.at("command").get<std::string>();
  const auto* found = std::ranges::find(kCommands, name, &Command::name);
  return found != kCommands.end() ? found : nullptr;
}

Result<Json> dispatch(const Call& call) {
  try {
    if (const Command* command = command_of(call.request)) return command->run(call);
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
  if (result && traits_of(request).only_reads) return result;
  engine.monitor().note_use();
  if (result.failed_with(Fault::kNoSpace)) {
    const RequestTraits traits = traits_of(request);
    if (!traits.only_reads && !traits.needs_much_space)
      engine.monitor().note_failure(result.error());
  }
  return result;
}

RequestTraits traits_of(const Json& request) {
  const Command* command = command_of(request);
  if (command == nullptr) return {};
  const bool is_dry_run = (command->name == "snapshot-prune" && request.at("dry_run") == true) ||
                          (command->name == "gc" && request.at("mode") == "dry-run");
  RequestTraits traits = command->traits;
  traits.only_reads = traits.only_reads || is_dry_run;
  return traits;
}

std::optional<std::string> images_to_close(const Json& request) {
  const Command* command = command_of(request);
  if (command == nullptr || command->images_to_close == nullptr) return std::nullopt;
  return command->images_to_close(request);
}

std::string path_of_image(std::string_view name) {
  return name == kDiskName ? std::string(name) : clone_path(clone_name_in(name));
}

}  // namespace logstor
