#include "cli/requests/status.h"

#include <nlohmann/json.hpp>

#include "store/check/findings.h"

namespace logstor {
namespace {

using Json = nlohmann::ordered_json;

// Runs the parts of a report that read metadata, and keeps the first damage that they meet.
class Survey {
 public:
  template <class T>
  std::optional<T> take(std::string_view part, Result<T> result) {
    if (result) return std::move(*result);
    if (damage_.empty()) {
      damage_ = fmt::format("{} cannot be read, and `logstorfs scrub` lists what is damaged: {}",
                            part, result.error().message);
    }
    return std::nullopt;
  }

  // A store that has stopped says why, which also explains what cannot be read.
  Condition condition(Engine& engine) const {
    Condition condition = engine.monitor().condition();
    if (damage_.empty() || !engine.store().health().check()) return condition;
    return {"damaged", damage_, std::move(condition.warnings)};
  }

 private:
  std::string damage_;
};

Json segments_of(sphere::Store& store) {
  Json segments = Json::array();
  for (const auto& [id, segment] : store.files().segments()) {
    segments.push_back(
        {{"id", raw(id)},
         {"path", segment.path},
         {"capacity_bytes", segment.blocks * store.files().geometry().block_size()}});
  }
  return segments;
}

Json counters_of(Engine& engine) {
  sphere::Journal& journal = engine.store().journal();
  const Committer::Counters commits = engine.disk().committer().counters();
  const sphere::SegmentSet::Counters segments = engine.store().segments().counters();
  const sphere::LogWriter::Counters log = journal.log().counters();
  const sphere::PageCache::Counters pages = journal.cache().counters();
  return {{"commits", commits.commits},
          {"small_flushes", commits.small_flushes},
          {"log_writes", log.writes},
          {"log_bytes", log.bytes},
          {"segment_read_bytes", segments.read_bytes},
          {"segment_written_bytes", segments.written_bytes},
          {"checkpoints", journal.checkpointer().count()},
          {"page_hits", pages.hits},
          {"page_reads", pages.reads},
          {"page_writes", pages.writes},
          {"pages_healed", pages.healed},
          {"objects_collected", engine.store().collector().objects_reclaimed()},
          {"damaged_reads", engine.context().damaged_reads.load()}};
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

Json last_scrub_of(const std::optional<CatalogRecord>& catalog) {
  if (!catalog || catalog->scrubbed_at == 0) return nullptr;
  return {{"unix_time", catalog->scrubbed_at.value()},
          {"problems", catalog->scrub_problems.value()}};
}

}  // namespace

Json report_rates(Engine& engine) {
  return {{"free_bytes", measure_space(engine).free_bytes},
          {"counters", counters_of(engine)},
          {"requests", requests_of(engine.monitor().traffic())}};
}

Json describe(const NamespaceInfo& space) {
  return {{"name", printable(space.name)}, {"objects", space.objects}, {"bytes", space.bytes}};
}

Result<Json> report_status(Engine& engine, bool thorough, const Progress& progress) {
  const Space space = measure_space(engine);
  const uint64_t mapped_bytes = engine.disk().reader().count_mapped() * kBlockSize;
  Survey survey;
  const auto catalog = survey.take("the catalog", engine.catalog().read());
  const auto hidden_bytes = survey.take("a deleted snapshot", engine.snapshots().hidden_bytes());
  const auto scratch = survey.take("a clone", engine.clones().count_scratch());
  const auto spaces = survey.take("the namespaces", engine.namespaces().describe());
  std::optional<uint64_t> held_bytes;
  if (thorough) {
    sphere::Pace pace(progress);  // Being stopped is no damage.
    held_bytes = survey.take("the files", measure_snapshot_bytes(engine, pace.progress()));
    TRY(pace.stopped());
  }
  Json namespaces = Json::array();
  for (const NamespaceInfo& each : spaces.value_or(std::vector<NamespaceInfo>()))
    namespaces.push_back(describe(each));
  const sphere::LogWriter& log = engine.store().journal().log();
  const Condition condition = survey.condition(engine);
  Json warnings = Json::array();
  for (const Condition::Warning& each : condition.warnings) warnings.push_back(each.text);
  Json status{
      {"state", condition.state},
      {"reason", condition.reason.empty() ? Json() : Json(condition.reason)},
      {"warnings", warnings},
      {"store",
       {{"config", engine.config_path()},
        {"capacity_bytes", space.capacity_bytes},
        {"used_bytes", space.used_bytes()},
        {"free_bytes", space.free_bytes},
        {"data_bytes", space.data_bytes},
        {"metadata_bytes", space.metadata_bytes},
        {"stale_bytes", space.stale_bytes},
        {"format_version", sphere::kFormatVersion},
        {"segments", segments_of(engine.store())}}},
      {"disk", {{"size_bytes", engine.disk().attributes().size}, {"mapped_bytes", mapped_bytes}}},
      {"snapshots",
       {{"count", catalog ? Json(catalog->snapshot_count.value()) : Json()},
        {"hidden_count", catalog ? Json(catalog->hidden_count.value()) : Json()},
        {"hidden_bytes", hidden_bytes ? Json(*hidden_bytes) : Json()}}},
      {"clones",
       {{"count", catalog ? Json(catalog->clone_count.value()) : Json()},
        {"scratch_count", scratch ? Json(*scratch) : Json()}}},
      {"namespaces", namespaces},
      {"log", {{"size_bytes", log.ring().blocks * kBlockSize}, {"used_bytes", log.used()}}},
      {"last_scrub", last_scrub_of(catalog)},
      {"counters", counters_of(engine)},
      {"requests", requests_of(engine.monitor().traffic())}};
  if (held_bytes) status["snapshots"]["held_bytes"] = *held_bytes;
  return status;
}

}  // namespace logstor
