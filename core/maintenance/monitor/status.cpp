#include "core/maintenance/monitor/status.h"

#include "core/runtime/runtime.h"
#include "store/check/findings.h"

namespace logstor {
namespace {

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
  Condition condition(Runtime& runtime, Monitor& monitor) const {
    Condition condition = monitor.condition();
    if (damage_.empty() || !runtime.store().health().check()) return condition;
    return {"damaged", damage_, std::move(condition.warnings)};
  }

 private:
  std::string damage_;
};

}  // namespace

Counters read_counters(Runtime& runtime) {
  sphere::Store& store = runtime.store();
  const Volume::Counters disk = runtime.disk().counters();
  return {.commits = disk.commits,
          .small_flushes = disk.small_flushes,
          .log = store.journal().log().counters(),
          .segments = store.segments().counters(),
          .checkpoints = store.journal().checkpointer().count(),
          .pages = store.journal().cache().counters(),
          .objects_collected = store.collector().objects_reclaimed(),
          .damaged_reads = runtime.blocks().damage.damaged_reads()};
}

std::vector<SegmentInfo> list_segments(Runtime& runtime) {
  const sphere::StoreFiles& files = runtime.store().files();
  std::vector<SegmentInfo> segments;
  for (const auto& [id, segment] : files.segments()) {
    segments.push_back({id, segment.path, segment.blocks * files.geometry().block_size()});
  }
  return segments;
}

Result<StoreStatus> read_status(Runtime& runtime, Monitor& monitor, bool thorough,
                                const Progress& progress) {
  StoreStatus status{};
  status.config_path = runtime.config_path();
  status.space = measure_space(runtime);
  status.segments = list_segments(runtime);
  status.disk_mapped_bytes = runtime.disk().reader().count_mapped() * kBlockSize;
  status.disk_size = runtime.disk().attributes().size;

  Survey survey;
  if (const auto catalog = survey.take("the catalog", runtime.catalog().read())) {
    status.snapshot_count = catalog->snapshot_count.value();
    status.hidden_count = catalog->hidden_count.value();
    status.clone_count = catalog->clone_count.value();
    if (catalog->scrubbed_at != 0)
      status.last_scrub = {catalog->scrubbed_at, catalog->scrub_problems};
  }
  status.hidden_bytes = survey.take("a deleted snapshot", runtime.snapshots().hidden_bytes());
  status.scratch_count = survey.take("a clone", runtime.clones().count_scratch());
  if (auto namespaces = survey.take("the namespaces", runtime.namespaces().describe())) {
    status.namespaces = std::move(*namespaces);
  }
  if (thorough) {
    sphere::Pace pace(progress);  // Tells an interruption from damage.
    status.held_bytes = survey.take("the files", measure_snapshot_bytes(runtime, pace.progress()));
    TRY(pace.status());
  }

  const sphere::LogWriter& log = runtime.store().journal().log();
  status.log_size = log.ring().blocks * kBlockSize;
  status.log_used = log.used();
  status.condition = survey.condition(runtime, monitor);
  status.counters = read_counters(runtime);
  return status;
}

}  // namespace logstor
