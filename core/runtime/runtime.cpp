#include "core/runtime/runtime.h"

namespace logstor {
namespace {

// Whatever is not given back by then is found again, or refilled, after the next mount.
constexpr auto kClosingWork = std::chrono::seconds(2);

}  // namespace

Engine::Engine(std::unique_ptr<sphere::Store> store, const Loaded& loaded,
               const EngineOptions& options)
    : inspecting_(options.inspecting && !options.store.read_only),
      config_path_(options.config_path),
      store_(std::move(store)),
      context_(*store_),
      catalog_(loaded.catalog),
      tree_(catalog_),
      zones_(context_, catalog_, loaded.record, loaded.zone_count),
      reclaimer_(context_, catalog_, tree_, zones_),
      volumes_(context_, tree_, zones_, reclaimer_, loaded.head),
      opens_(options.close_wait),
      inodes_(context_, catalog_, loaded.record.namespaces.pid(), zones_, reclaimer_),
      orphan_cleaner_(context_, inodes_),
      namespaces_(inodes_, orphan_cleaner_.orphans()) {
  reclaimer_.set_relief([this]() -> Result<bool> {
    const bool more = TRY(orphan_cleaner_.work());
    TRY(flush());
    return more;
  });
}

Status Engine::create(sphere::Host& host, const sphere::StoreOptions& options, uint64_t disk_size) {
  if (disk_size > kMaxImageSize) {
    return fail(Fault::kTooLarge, "a disk cannot be larger than {} TiB", kMaxImageSize / kTiB);
  }
  return sphere::Store::create(host, options, [&](sphere::Store& store) -> Status {
    History history = TRY(store.begin());
    const Catalog catalog = TRY(Catalog::create(history));
    const Time now = std::chrono::system_clock::now();
    const Version head = TRY(VersionTree(catalog).add_head(history, std::nullopt, disk_size, now));
    TRY(catalog.modify(history, [&](CatalogRecord& record) { record.disk = raw(head.id); }));
    TRY(history.commit());
    if (store.zones().blocks().available(AllocationPriority::kData) <= 2) {
      return fail(Fault::kInvalid, "the segments are too small to hold any data; raise max_size");
    }
    return check_log_size(store, catalog);
  });
}

Result<Engine::Loaded> Engine::load(sphere::Store& store) {
  const Catalog catalog = TRY(Catalog::open(store.objects()));
  const CatalogRecord record = TRY(catalog.read());
  const Version head = TRY(VersionTree(catalog).read(version_id(record.disk)));
  if (head.image != 0) return fail(Fault::kDamaged, "the disk's head belongs to a clone");
  return Loaded{catalog, record, head, TRY(store.heap().partitions.count(sphere::Regime::kZone))};
}

Result<std::unique_ptr<Engine>> Engine::open(sphere::Host& host, const EngineOptions& options) {
  sphere::StoreOptions store_options = options.store;
  store_options.read_only = store_options.read_only || options.inspecting;
  std::unique_ptr<sphere::Store> store = TRY(sphere::Store::open(host, store_options));
  const std::string name = store->files().segments().begin()->second.path;
  const Loaded loaded = TRY(sphere::within(name, load(*store)));
  std::unique_ptr<Engine> engine(new Engine(std::move(store), loaded, options));
  engine->clones_.load();
  if (store_options.read_only) return engine;
  if (const Status fits = check_log_size(*engine->store_, engine->catalog_); !fits) {
    TRY(engine->close());  // So that the next open may resize the log.
    TRY(fits);
  }
  engine->snapshots_.reserve_for_rollback();
  if (options.store.background_threads) {
    engine->context_.writeback.start_thread(engine->store_->zones());
    engine->volumes_.start_thread();
    engine->inodes_.start_thread();
    engine->orphan_cleaner_.start_thread();
    engine->reclaimer_.start_thread();
    engine->monitor_.start_thread();
    engine->scheduler_.start_thread(options.schedule);
  }
  return engine;
}

Status Engine::flush() {
  TRY(volumes_.flush());
  return inodes_.flush();
}

Status Engine::close() {
  stop_threads();
  if (store_->read_only()) return {};
  TRY(flush());
  const auto deadline = std::chrono::steady_clock::now() + kClosingWork;
  while (std::chrono::steady_clock::now() < deadline && TRY(orphan_cleaner_.work())) {
  }
  TRY(inodes_.flush());
  zones_.allocator().close_open_zones();
  TRY(reclaimer_.punch_holes_until(deadline));
  return store_->close();
}

std::unique_ptr<Image> Engine::open_disk() {
  return std::make_unique<Image>(opens_.open(kDiskImage), opens_, *volumes_.find(kDiskImage));
}

void Engine::stop_threads() {
  scheduler_.stop_thread();
  monitor_.stop_thread();
  orphan_cleaner_.stop_thread();
  inodes_.stop_thread();
  volumes_.stop_thread();
  context_.writeback.stop_thread();
  reclaimer_.stop_thread();
}

}  // namespace logstor
