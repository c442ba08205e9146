#include "core/engine.h"

#include "core/backup/changes.h"
#include "core/namespaces/import/import.h"
#include "core/runtime/runtime.h"
#include "store/base/threads.h"
#include "store/collect/global_collector.h"

namespace logstor {

Status Engine::create(sphere::Host& host, const sphere::StoreOptions& options, uint64_t disk_size) {
  return Runtime::create(host, options, disk_size);
}

Result<std::unique_ptr<Engine>> Engine::open(sphere::Host& host, const EngineOptions& options) {
  std::unique_ptr<Runtime> runtime = TRY(Runtime::open(host, options));
  std::unique_ptr<Engine> engine;
  TRY(sphere::starting_threads([&] { engine = std::make_unique<Engine>(*runtime); }));
  engine->owned_runtime_ = std::move(runtime);
  return engine;
}

Engine::Engine(Runtime& runtime) : runtime_(runtime), monitor_(runtime) {
  if (runtime.has_threads()) monitor_.start_thread();
}

Engine::~Engine() { monitor_.stop_thread(); }

Status Engine::flush() { return runtime_.flush_each(); }

Status Engine::close() {
  monitor_.stop_thread();
  return runtime_.close();
}

Snapshots& Engine::snapshots() { return runtime_.snapshots(); }

Clones& Engine::clones() { return runtime_.clones(); }

Namespaces& Engine::namespaces() { return runtime_.namespaces(); }

bool Engine::is_read_only() const { return runtime_.store().read_only(); }

bool Engine::has_stopped() const { return !runtime_.store().health().check(); }

const sphere::RecoveryReport& Engine::recovery() const { return runtime_.store().recovery(); }

std::vector<SegmentInfo> Engine::segments() const { return list_segments(runtime_); }

Counters Engine::counters() const { return read_counters(runtime_); }

Space Engine::space() const { return measure_space(runtime_); }

uint64_t Engine::reachable_free_bytes(const Space& space) const {
  return logstor::reachable_free_bytes(space, runtime_.store());
}

Status Engine::diff(const Image& from, const Image& to,
                    const std::function<Status(const Range&)>& visit, const Progress& progress) {
  return for_each_change(runtime_.commits(), &from, to, std::max(from.size(), to.size()), visit,
                         [&] { return report(progress, "comparing", 0, 0); });
}

Status Engine::send(const SendRequest& request, const ByteSink& sink, const Progress& progress) {
  return logstor::send(runtime_, request, sink, progress);
}

Result<Received> Engine::receive(const ByteSource& source, const ReceiveRequest& request,
                                 const Progress& progress) {
  return logstor::receive(runtime_, source, request, progress);
}

Result<NamespaceInfo> Engine::import_tree(const std::string& path, const std::string& name,
                                          const Progress& progress) {
  return logstor::import_tree(runtime_.blocks(), runtime_.inodes(),
                              runtime_.orphan_cleaner().orphans(), path, name, progress);
}

Result<ScrubReport> Engine::scrub(const ScrubOptions& options) {
  return logstor::scrub(runtime_, options);
}

Result<StoreStatus> Engine::status(bool thorough, const Progress& progress) {
  return read_status(runtime_, monitor_, thorough, progress);
}

Result<CompactionReport> Engine::compact(const Progress& progress) {
  return logstor::compact(runtime_, progress);
}

Result<SegmentChange> Engine::add_segment(const std::string& path, std::optional<uint64_t> size) {
  return logstor::add_segment(runtime_, path, size);
}

Result<SegmentChange> Engine::remove_segment(sphere::SegmentId id, const Progress& progress) {
  return logstor::remove_segment(runtime_, id, progress);
}

Status Engine::finish_removals() { return logstor::finish_removals(runtime_); }

Status Engine::reclaim(const Progress& progress) { return runtime_.reclaimer().finish(progress); }

Result<sphere::CollectionReport> Engine::collect_garbage(sphere::Collection what,
                                                         const Progress& progress) {
  sphere::Store& store = runtime_.store();
  if (what != sphere::Collection::kDryRun) {
    TRY(store.check_writable());
    // The objects of a removed file become garbage only once the file is freed.
    TRY(runtime_.reclaimer().free_orphans(progress));
  }
  return sphere::collect_globally(store.heap(), store.collector(), what, progress);
}

Result<Upgrade> Engine::upgrade() {
  TRY(runtime_.store().check_writable());
  sphere::FeatureFlags& flags = runtime_.store().features();
  Upgrade upgrade;
  for (const sphere::Feature& feature : TRY(flags.enable(flags.known())))
    upgrade.added.push_back(feature.name);
  for (const sphere::Feature& feature : flags.known()) upgrade.features.push_back(feature.name);
  return upgrade;
}

}  // namespace logstor
