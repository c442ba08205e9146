#include "core/runtime/runtime.h"

#include "core/images/tree/reaper.h"
#include "store/base/threads.h"

namespace logstor {
namespace {

// How long close() may spend on freeing orphans and punching holes. The space that is left over is
// found again, or reused, after the next mount.
constexpr auto kClosingWork = std::chrono::seconds(2);

}  // namespace

Runtime::Runtime(std::unique_ptr<sphere::Store> store, const Loaded& loaded,
                 const EngineOptions& options)
    : inspecting_(options.inspecting && !options.store.read_only),
      has_threads_(options.store.background_threads && !store->read_only()),
      config_path_(options.config_path),
      store_(std::move(store)),
      blocks_(*store_, loaded.catalog, loaded.record, loaded.zone_count),
      volumes_(blocks_, loaded.head),
      opens_(options.close_wait),
      inodes_(blocks_, loaded.record.namespaces.pid()) {
  const auto clean_and_commit = [this]() -> Result<bool> {
    const bool more = TRY(orphan_cleaner_.work());
    TRY(flush());
    return more;
  };
  reclaimer().set_sources({clean_and_commit, [this] { return reap_some(blocks_); },
                           std::bind_front(&ZonePacker::pack, &packer_),
                           [this] { return packer_.wait(); }});
}

Status Runtime::create(sphere::Host& host, const sphere::StoreOptions& options,
                       uint64_t disk_size) {
  if (disk_size > kMaxImageSize) {
    return fail(Fault::kTooLarge, "a disk cannot be larger than {} TiB", kMaxImageSize / kTiB);
  }
  return sphere::Store::create(host, options, [&](sphere::Store& store) -> Status {
    History history = TRY(store.begin());
    const Catalog catalog = TRY(Catalog::create(history));
    const Time now = std::chrono::system_clock::now();
    const SoleAccess access(store);
    const VersionEditor tree(catalog, access, history);
    TRY(tree.assign_disk_head(TRY(tree.add_head(std::nullopt, disk_size, now)).id));
    TRY(history.commit());
    if (store.zones().blocks().available(AllocationPriority::kData) <= 2) {
      return fail(Fault::kInvalid, "the segments are too small to hold any data; raise max_size");
    }
    return check_log_size(store, catalog);
  });
}

Result<Runtime::Loaded> Runtime::load(sphere::Store& store) {
  const Catalog catalog = TRY(Catalog::open(store.objects()));
  const CatalogRecord record = TRY(catalog.read());
  const Version head = TRY(VersionTree(catalog, SoleAccess(store)).read(version_id(record.disk)));
  if (head.image != 0) return fail(Fault::kDamaged, "the disk's head belongs to a clone");
  return Loaded{catalog, record, head, TRY(store.heap().partitions.count(sphere::Regime::kZone))};
}

Result<std::unique_ptr<Runtime>> Runtime::open(sphere::Host& host, const EngineOptions& options) {
  sphere::StoreOptions store_options = options.store;
  store_options.read_only = store_options.read_only || options.inspecting;
  std::unique_ptr<sphere::Store> store = TRY(sphere::Store::open(host, store_options));
  const std::string name = store->files().segments().begin()->second.path;
  const Loaded loaded = TRY(sphere::within(name, load(*store)));
  std::unique_ptr<Runtime> runtime(new Runtime(std::move(store), loaded, options));
  runtime->clones_.load();
  if (store_options.read_only) return runtime;
  if (const Status fits = check_log_size(*runtime->store_, runtime->catalog()); !fits) {
    TRY(runtime->close());  // So that the next open may resize the log.
    TRY(fits);
  }
  runtime->snapshots_.reserve_for_rollback();
  if (runtime->has_threads_) {
    TRY(sphere::starting_threads([&] {
      runtime->blocks_.io.start_thread();
      runtime->volumes_.start_thread();
      runtime->inodes_.start_thread();
      runtime->orphan_cleaner_.start_thread();
      runtime->reclaimer().start_thread();
      runtime->scheduler_.start_thread(options.schedule);
    }));
  }
  return runtime;
}

Status Runtime::flush() {
  const std::vector<std::shared_ptr<Volume>> volumes = volumes_.all();  // Keeps them alive.
  std::vector<CommitRequest> requests;
  requests.reserve(volumes.size() + 1);
  for (const std::shared_ptr<Volume>& volume : volumes)
    requests.push_back(volume->commit_request());
  // Changes to the namespaces wait from here on, and should not wait for other threads' commits
  // too.
  commits().wait_for_commits(requests);
  return inodes_.flush_with([&](CommitRequest namespaces) {
    requests.insert(requests.begin(), std::move(namespaces));
    return commits().commit(requests);
  });
}

Status Runtime::flush_each() {
  TRY(volumes_.flush());
  return inodes_.flush();
}

Status Runtime::close() {
  stop_threads();
  if (store_->read_only()) return {};
  TRY(flush_each());
  const auto deadline = std::chrono::steady_clock::now() + kClosingWork;
  while (std::chrono::steady_clock::now() < deadline && TRY(orphan_cleaner_.work())) {
  }
  TRY(inodes_.flush());
  zones().allocator().close_open_zones();
  TRY(reclaimer().punch_holes_until(deadline));
  return store_->close();
}

void Runtime::stop_threads() {
  scheduler_.stop_thread();

  orphan_cleaner_.stop_thread();
  inodes_.stop_thread();
  volumes_.stop_thread();
  blocks_.io.stop_thread();
  reclaimer().stop_thread();
}

}  // namespace logstor
