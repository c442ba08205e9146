#include <algorithm>

#include "store/api/access.h"
#include "store/bulk/evolution.h"
#include "store/collect/global_collector.h"
#include "store/device/posix_host.h"

namespace sphere::api {
namespace {

Result<StoreOptions> translate(const Options& options) {
  if (options.log.empty() || options.segments.empty() || options.segments.size() > kMaxSegments ||
      std::ranges::count(options.segments, "") != 0) {
    return fail(Fault::kInvalid, "a store needs the paths of a log and of 1 to {} segments",
                kMaxSegments);
  }
  StoreOptions chosen;
  chosen.log_path = options.log;
  chosen.log_size = options.log_size;
  for (const std::string& path : options.segments) {
    chosen.segments.push_back(
        {static_cast<SegmentId>(chosen.segments.size()), path, options.segment_size});
  }
  chosen.cache_size = options.cache_size;
  chosen.read_only = options.read_only;
  // A deadline much further off would overflow the clock, and so have passed already.
  constexpr std::chrono::milliseconds kForever = std::chrono::years(100);
  chosen.history_wait = std::clamp(options.history_wait, {}, kForever);
  chosen.kinds = options.kinds;
  chosen.regimes = options.regimes;
  return chosen;
}

Host& this_machine() {
  static PosixHost host;
  return host;
}

Result<sphere::Store*> opened(const std::shared_ptr<State>& state) {
  if (!state) return fail(Fault::kInvalid, "the store is closed");
  return state->store.get();
}

}  // namespace

Result<Store> Store::create(const Options& options) {
  TRY(sphere::Store::create(this_machine(), TRY(translate(options))));
  return open(options);
}

Result<Store> Store::open(const Options& options) {
  return Access::wrap(TRY(sphere::Store::open(this_machine(), TRY(translate(options)))));
}

Status Store::close() {
  TRY(opened(state_));
  if (state_.use_count() > 1) {
    return fail(Fault::kBusy, "the store still has handles, histories or loads");
  }
  return std::exchange(state_, nullptr)->close();
}

Result<Object> Store::root() const {
  const sphere::Store& store = *TRY(opened(state_));
  Pin root = TRY(follow_reference(state_->pins(), [&] { return store.objects().root(); }));
  return Access::handle(state_, std::move(root));
}

Result<History> Store::begin(uint64_t log_bytes) {
  TRY(opened(state_));
  return Access::begin(state_, log_bytes);
}

Result<Load> Store::begin_load() {
  TRY(TRY(opened(state_))->check_writable());
  return Access::begin_load(state_);
}

Result<CollectionReport> Store::collect(Collection what, const Progress& progress) {
  sphere::Store& store = *TRY(opened(state_));
  if (what != Collection::kDryRun) TRY(store.check_writable());
  return collect_globally(store.heap(), store.collector(), what, progress);
}

Result<uint64_t> Store::evolve(const Type& from, const Type& to, const Conversion& convert,
                               const Progress& progress) {
  return sphere::evolve(*TRY(opened(state_)), from, to, convert, progress);
}

Result<Statistics> Store::statistics() const {
  sphere::Store& store = *TRY(opened(state_));
  const Heap& heap = store.heap();
  return Statistics{heap.blocks.total() * heap.geometry.block_size(),
                    heap.blocks.free() * heap.geometry.block_size(),
                    store.journal().log().counters().bytes, store.collector().objects_reclaimed()};
}

}  // namespace sphere::api
