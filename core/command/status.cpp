#include "core/command/status.h"

#include <nlohmann/json.hpp>

namespace logstor {
namespace {

using Json = nlohmann::ordered_json;

// With the reason, where the state is not "ok".
std::pair<std::string, std::string> state_of(Engine& engine, const Space& space) {
  if (const Status healthy = engine.store().health().check(); !healthy) {
    return {"read-only", healthy.error().message};
  }
  if (engine.context().is_damaged.load()) {
    return {"damaged", "reads have met damage; `logstorfs scrub` lists it"};
  }
  if (engine.store().read_only() && !engine.is_inspecting())
    return {"read-only", engine.store().check_writable().error().message};
  if (space.free_bytes < kAtomicWrite) return {"full", sphere::store_is_full().value().message};
  if (engine.disk().is_stuck()) {
    return {"full", "the last write found no room, in the store or on the host's filesystem"};
  }
  return {"ok", ""};
}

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
  const sphere::LogWriter::Counters log = journal.log().counters();
  const sphere::PageCache::Counters pages = journal.cache().counters();
  return {{"commits", commits.commits},
          {"small_flushes", commits.small_flushes},
          {"log_writes", log.writes},
          {"log_bytes", log.bytes},
          {"checkpoints", journal.checkpointer().count()},
          {"page_reads", pages.reads},
          {"page_writes", pages.writes},
          {"pages_healed", pages.healed},
          {"objects_collected", engine.store().collector().objects_reclaimed()},
          {"damaged_reads", engine.context().damaged_reads.load()}};
}

}  // namespace

Space measure_space(Engine& engine) {
  const sphere::ZoneRegime& regime = engine.store().zones();
  const SectorAllocator::Usage usage = engine.zones().allocator().usage();
  const uint64_t block_size = regime.geometry().block_size();
  // Maps grow only into whole basic blocks, so stale sectors alone do not make room for new data.
  const bool maps_can_grow = engine.store().heap().room().available(Urgency::kMetadata) >=
                             engine.disk().room_for_a_write();
  const uint64_t zone_bytes = usage.zone_sectors * kBlockSize;
  const uint64_t taken = (regime.blocks().total() - regime.blocks().free()) * block_size;
  return {regime.blocks().total() * block_size, zone_bytes - usage.vacant_sectors * kBlockSize,
          taken - std::min(taken, zone_bytes), usage.vacant_sectors * kBlockSize,
          maps_can_grow ? usage.writable_sectors * kBlockSize : 0};
}

Json describe(const NamespaceInfo& space) {
  return {{"name", printable(space.name)}, {"objects", space.objects}, {"bytes", space.bytes}};
}

Result<Json> report_status(Engine& engine) {
  const Space space = measure_space(engine);
  const CatalogRecord catalog = TRY(engine.catalog().read());
  const uint64_t mapped_bytes = engine.disk().reader().count_mapped() * kBlockSize;
  const uint64_t hidden_bytes = TRY(engine.snapshots().hidden_bytes());
  Json namespaces = Json::array();
  for (const NamespaceInfo& each : TRY(engine.namespaces().describe()))
    namespaces.push_back(describe(each));
  const sphere::LogWriter& log = engine.store().journal().log();
  const auto [state, reason] = state_of(engine, space);
  return Json{
      {"state", state},
      {"reason", reason.empty() ? Json() : Json(reason)},
      {"store",
       {{"capacity_bytes", space.capacity_bytes},
        {"used_bytes", space.used_bytes()},
        {"free_bytes", space.free_bytes},
        {"data_bytes", space.data_bytes},
        {"metadata_bytes", space.metadata_bytes},
        {"stale_bytes", space.stale_bytes},
        {"format_version", sphere::kFormatVersion},
        {"segments", segments_of(engine.store())}}},
      {"disk", {{"size_bytes", engine.disk().attributes().size}, {"mapped_bytes", mapped_bytes}}},
      {"snapshots",
       {{"count", catalog.snapshot_count.value()},
        {"hidden_count", catalog.hidden_count.value()},
        {"hidden_bytes", hidden_bytes}}},
      {"namespaces", namespaces},
      {"log", {{"size_bytes", log.ring().blocks * kBlockSize}, {"used_bytes", log.used()}}},
      {"counters", counters_of(engine)}};
}

}  // namespace logstor
