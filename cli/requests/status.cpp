#include "cli/requests/status.h"

#include "core/base/text.h"

namespace logstor {
namespace {

Json or_null(const std::optional<uint64_t>& figure) { return figure ? Json(*figure) : Json(); }

Json counters_of(const Counters& counters) {
  return {{"commits", counters.commits},
          {"small_flushes", counters.small_flushes},
          {"log_writes", counters.log.writes},
          {"log_bytes", counters.log.bytes},
          {"segment_read_bytes", counters.segments.read_bytes},
          {"segment_written_bytes", counters.segments.written_bytes},
          {"checkpoints", counters.checkpoints},
          {"page_hits", counters.pages.hits},
          {"page_reads", counters.pages.reads},
          {"page_writes", counters.pages.writes},
          {"pages_healed", counters.pages.healed},
          {"objects_collected", counters.objects_collected},
          {"damaged_reads", counters.damaged_reads}};
}

Json requests_of(const Traffic& traffic) {
  Json all = Json::object();
  for (size_t operation = 0; operation < kOperationNames.size(); ++operation) {
    const Traffic::Tally& tally = traffic.tallies()[operation];
    uint64_t count = 0;
    Json within = Json::object();
    for (size_t bucket = 0; bucket < kLatencyBoundsUs.size(); ++bucket) {
      count += tally.buckets[bucket].load();
      within[std::to_string(kLatencyBoundsUs[bucket])] = count;
    }
    all[kOperationNames[operation]] = {{"count", count + tally.buckets.back().load()},
                                       {"bytes", tally.bytes.load()},
                                       {"errors", tally.errors.load()},
                                       {"nanoseconds", tally.nanoseconds.load()},
                                       {"within_microseconds", within}};
  }
  return all;
}

Json last_scrub_of(const std::optional<ScrubOutcome>& scrub) {
  if (!scrub) return nullptr;
  return {{"unix_time", scrub->unix_time}, {"problems", scrub->problems}};
}

}  // namespace

Json report_rates(Engine& engine) {
  return {{"free_bytes", engine.space().free_bytes},
          {"counters", counters_of(engine.counters())},
          {"requests", requests_of(engine.monitor().traffic())}};
}

Json describe(const NamespaceInfo& space) {
  return {{"name", printable(space.name)}, {"objects", space.objects}, {"bytes", space.bytes}};
}

Result<Json> report_status(Engine& engine, bool thorough, const Progress& progress) {
  const StoreStatus found = TRY(engine.status(thorough, progress));
  const Space& space = found.space;
  const Condition& condition = found.condition;
  Json segments = Json::array();
  for (const auto& [id, path, capacity_bytes] : found.segments) {
    segments.push_back({{"id", raw(id)}, {"path", path}, {"capacity_bytes", capacity_bytes}});
  }
  Json namespaces = Json::array();
  for (const NamespaceInfo& each : found.namespaces) namespaces.push_back(describe(each));
  Json warnings = Json::array();
  for (const Condition::Warning& each : condition.warnings) warnings.push_back(each.text);
  Json status{
      {"state", condition.state},
      {"reason", condition.reason.empty() ? Json() : Json(condition.reason)},
      {"warnings", warnings},
      {"store",
       {{"config", found.config_path},
        {"capacity_bytes", space.capacity_bytes},
        {"used_bytes", space.used_bytes()},
        {"free_bytes", space.free_bytes},
        {"data_bytes", space.data_bytes},
        {"metadata_bytes", space.metadata_bytes},
        {"stale_bytes", space.stale_bytes},
        {"format_version", sphere::kFormatVersion},
        {"segments", segments}}},
      {"disk", {{"size_bytes", found.disk_size}, {"mapped_bytes", found.disk_mapped_bytes}}},
      {"snapshots",
       {{"count", or_null(found.snapshot_count)},
        {"hidden_count", or_null(found.hidden_count)},
        {"hidden_bytes", or_null(found.hidden_bytes)}}},
      {"clones",
       {{"count", or_null(found.clone_count)}, {"scratch_count", or_null(found.scratch_count)}}},
      {"namespaces", namespaces},
      {"log", {{"size_bytes", found.log_size}, {"used_bytes", found.log_used}}},
      {"last_scrub", last_scrub_of(found.last_scrub)},
      {"counters", counters_of(found.counters)},
      {"requests", requests_of(engine.monitor().traffic())}};
  if (found.held_bytes) status["snapshots"]["held_bytes"] = *found.held_bytes;
  return status;
}

}  // namespace logstor
