#include "store/store.h"

#include "store/base/threads.h"
#include "store/collect/global_collector.h"
#include "store/repair/heap_repair.h"
#include "store/repair/log_repair.h"

namespace sphere {
namespace {

Status check_options(const StoreOptions& options) {
  if (options.cache_size < kMinCacheSize) {
    return fail(Fault::kInvalid, "the page cache must be at least {} KiB", kMinCacheSize / kKiB);
  }
  if (options.log_buffer_size < kMinLogBufferSize) {
    return fail(Fault::kInvalid, "the log's cache must be at least {} KiB",
                kMinLogBufferSize / kKiB);
  }
  return ExtensionSet::check(options);
}

// Recovery keeps the cache size of the crashed session. With a smaller cache, undo would write out
// more dirty pages, and so force and pad the log more than was reserved for. From kAmpleCache on,
// the log's own slack covers that.
uint64_t cache_size_for(const RootBlock& found, const StoreOptions& options) {
  constexpr uint64_t kAmpleCache = 16 * kMiB;
  if (found.clean != 0) return options.cache_size;
  return std::max(options.cache_size, std::min<uint64_t>(found.cache_size, kAmpleCache));
}

// Starts a new epoch, in which the store counts as crashed until it is closed.
Result<RootSlots> begin_session(StoreFiles& files, uint64_t cache_size) {
  RootBlock root = TRY(files.extend());
  TRY(write_first_pages(files, files.segments(), files.root()));
  root.clean = 0;
  root.cache_size = cache_size;
  RootSlots roots(files.bootstrap(), files.fingerprint(), files.root());
  TRY(roots.publish(root));
  return roots;
}

}  // namespace

Store::Store(std::shared_ptr<StoreFiles> files, const RootSlots& roots, LogEnd end,
             const StoreOptions& options)
    : files_(std::move(files)),
      read_only_(options.read_only),
      segments_(files_->geometry(), health_),
      log_(files_->ring(roots.current().log_blocks), roots.current().epoch,
           Lsn{roots.current().scan_from.value()}, end, options.log_buffer_size, health_),
      pages_(segments_, salt_for(files_->fingerprint(), ChecksumDomain::kPage)),
      cache_(pages_, log_, health_, roots.current().cache_size, options.huge_pages),
      journal_(roots, segments_, log_, cache_, health_, options),
      features_(journal_.checkpointer(), options, [this] { apply_features(); }),
      heap_(segments_, journal_, options,
            [this] { collector_thread_.schedule(Collector::kDelay); }),
      collector_(heap_, features_, collector_thread_),
      zones_(segments_, heap_) {
  for (const auto& [id, segment] : files_->segments()) {
    segments_.attach(id, *segment.device, segment.blocks);
  }
  apply_features();
}

void Store::apply_features() {
  log_.use_checksum(features_.checksum_kind());
  pages_.use_checksum(features_.checksum_kind());
  // There may be thin partitions to merge.
  if (features_.is_enabled(kSharedBlocksFeature)) collector_thread_.schedule(Collector::kDelay);
}

Status Store::create(Host& host, StoreOptions options,
                     const std::function<Status(Store&)>& populate) {
  TRY(check_options(options));
  options.read_only = false;
  options.background_threads = false;
  const auto files = std::make_shared<StoreFiles>(TRY(StoreFiles::prepare_new(host, options)));
  Status created = [&]() -> Status {
    const std::unique_ptr<Store> store = TRY(start(files, options));
    TRY(store->features_.enable(store->features_.known()));
    if (populate) TRY(populate(*store));
    return store->close();
  }();
  if (!created) files->abandon_new();
  return created;
}

Result<std::unique_ptr<Store>> Store::open(Host& host, const StoreOptions& options) {
  TRY(check_options(options));
  return start(std::make_shared<StoreFiles>(TRY(StoreFiles::open(host, options))), options);
}

Result<std::unique_ptr<Store>> Store::open_to_repair(Host& host, StoreOptions options,
                                                     Repair& repair) {
  TRY(check_options(options));
  if (options.read_only) return fail(Fault::kReadOnly, "a read-only store cannot be repaired");
  options.background_threads = false;
  for (bool distrust_log = false;; distrust_log = true) {
    const auto files =
        std::make_shared<StoreFiles>(TRY(StoreFiles::open(host, options, repair.may_lose)));
    Recovery recovery(files->root(), options.log_read_buffers);
    TRY(analyse_for_repair(*files, recovery, repair, distrust_log));
    std::unique_ptr<Store> store = TRY(assemble(files, options, recovery.log_end()));
    const Status mended =
        repair_heap(store->heap_, store->segments_, store->pages_, recovery, repair);
    if (mended) return store;
    // A page can show that the log is an older copy of itself.
    if (repair.lost_log || store->cache_.counters().ahead_of_log == 0) TRY(mended);
  }
}

Result<std::unique_ptr<Store>> Store::assemble(const std::shared_ptr<StoreFiles>& files,
                                               const StoreOptions& options, LogEnd end) {
  const RootSlots roots = TRY(begin_session(*files, cache_size_for(files->root(), options)));
  return std::unique_ptr<Store>(new Store(files, roots, end, options));
}

Result<std::unique_ptr<Store>> Store::start(const std::shared_ptr<StoreFiles>& files,
                                            const StoreOptions& options) {
  const RootBlock& found = files->root();
  if (found.repair != raw(RepairState::kNone)) {
    return fail(Fault::kDamaged, "{}: a repair of the store was left unfinished; run it again",
                files->bootstrap().name());
  }
  Recovery recovery(found, options.log_read_buffers);
  if (found.clean == 0) TRY(recovery.analyse(files->ring(found.log_blocks)));
  std::unique_ptr<Store> store = TRY(assemble(files, options, recovery.log_end()));
  store->recovery_ = TRY(recovery.run(store->journal_, store->segments_));
  TRY(store->heap_.load(store->segments_));
  TRY(store->heap_.claim_standby(!store->recovery_.was_clean));
  if (options.background_threads && !options.read_only) {
    TRY(starting_threads([&] {
      store->journal_.start_thread();
      store->collector_.start_thread();
    }));
  }
  return store;
}

Status Store::close() {
  stop_threads();
  heap_.release_spares(true);
  heap_.partitions.release_standby();
  TRY(heap_.free_vacated_blocks());
  heap_.keep_standby_on_host();
  return journal_.checkpointer().close();
}

Status Store::end_repair(const Progress& progress) {
  const auto collected = collect_globally(heap_, collector_, Collection::kFull, progress);
  if (!collected.failed_with(Fault::kNoSpace)) TRY(collected);
  TRY(journal_.checkpointer().end_repair());
  return heap_.blocks.release_free_space();
}

Result<unsigned> Store::scrub_headers() {
  // A read-only session writes its repairs to an overlay in memory, so reading again would not show
  // the bad copies that it found when it opened the store.
  if (read_only_) return files_->bad_headers();
  const bool heals = health_.check().has_value();
  const unsigned bad =
      TRY(membership_.scrub_labels(heals)) + journal_.checkpointer().count_bad_roots();
  if (heals) TRY(journal_.checkpointer().checkpoint());
  return bad;
}

Result<History> Store::begin(uint64_t log_budget) {
  TRY(check_writable());
  return History::begin(heap_, log_budget);
}

Status Store::check_writable() const {
  if (read_only_) return store_is_read_only();
  return health_.check();
}

void Store::stop_threads() {
  collector_thread_.stop();
  journal_.stop_thread();
}

}  // namespace sphere
