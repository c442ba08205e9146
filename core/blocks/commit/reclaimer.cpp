#include "core/blocks/commit/reclaimer.h"

#include <spdlog/spdlog.h>

namespace logstor {
namespace {

// How long the thread waits before it tries again after a read error, which may pass.
constexpr auto kReclaimRetryDelay = std::chrono::minutes(1);
// No single change reserves this much object space.
constexpr uint64_t kAmpleObjectSpace = kMiB;

}  // namespace

void Reclaimer::start_thread() {
  worker_.start("reclaimer", [this] {
    const Result<bool> more = background_step();
    if (!more) {
      spdlog::error("cannot reclaim space: {}", more.error().message);
    } else if (*more) {
      worker_.schedule();
    } else {
      store_.heap().reservations().release_spares();
    }
  });
  wake();  // An earlier mount may have left work.
}

Result<bool> Reclaimer::step() { return TRY(past_damage(sources_.reap())) || TRY(punch_holes()); }

// Packing starts before the blocks run out, so that no writer has to wait for it.
Result<bool> Reclaimer::background_step() {
  if (TRY(step())) return true;
  if (!is_short_of_blocks() || store_.heap().blocks.is_any_draining()) return false;
  const Result<bool> packed = sources_.pack([this](std::string_view, uint64_t, uint64_t) {
    return worker_.is_stopping() ? fail(Fault::kBusy, "the store is closing") : Status();
  });
  return worker_.is_stopping() ? false : past_damage(packed);
}

bool Reclaimer::is_short_of_blocks() const {
  const sphere::BlockAllocator& blocks = store_.heap().blocks;
  return blocks.available(AllocationPriority::kMetadata) +
             blocks.available(AllocationPriority::kData) <
         0;
}

Result<bool> Reclaimer::past_damage(Result<bool> outcome) {
  if (!is_unreadable(outcome)) return outcome;
  TRY(store_.check_writable());
  damage_.note_damage();
  if (outcome.failed_with(Fault::kIo)) wake(kReclaimRetryDelay);
  const std::string& message = outcome.error().message;
  const std::lock_guard lock(report_mutex_);
  if (std::exchange(last_reported_, message) != message) {
    spdlog::error("cannot reclaim some space: {}", message);
  }
  return false;
}

Result<bool> Reclaimer::free_space() {
  shortages_.fetch_add(1);
  if (cancel_evacuation() || sources_.wait_for_packing()) return true;
  { const std::lock_guard batch_has_ended(batch_mutex_); }
  if (TRY(sources_.clean_and_commit()) || TRY(past_damage(sources_.reap()))) return true;
  while (TRY(punch_holes())) {
  }
  TRY(collect());
  if (sources_.wait_for_packing()) return true;  // One may have begun meanwhile.
  if (store_.heap().reservations().available(AllocationPriority::kMetadata) >= kAmpleObjectSpace) {
    return false;
  }
  return free_blocks();
}

Result<bool> Reclaimer::free_blocks() {
  if (store_.heap().blocks.available(AllocationPriority::kData) > 0) return false;
  return past_damage(sources_.pack({}));
}

Status Reclaimer::remove_all_empty_zones() {
  commits_.wait_for_transactions();
  while (TRY(remove_empty_zones())) {
  }
  return {};
}

Result<std::unique_lock<std::mutex>> Reclaimer::lock_for_batch(uint64_t shortages) {
  std::unique_lock batch_lock(batch_mutex_);
  if (shortages_.load() != shortages) return sphere::store_is_full();
  return batch_lock;
}

Status Reclaimer::punch_holes_until(std::chrono::steady_clock::time_point deadline) {
  while (std::chrono::steady_clock::now() < deadline && TRY(punch_holes())) {
  }
  return {};
}

Status Reclaimer::free_orphans(const Progress& progress) const {
  while (TRY(sources_.clean_and_commit())) TRY(report(progress, "freeing files", 0, 0));
  return {};
}

Status Reclaimer::finish(const Progress& progress) {
  TRY(free_orphans(progress));
  while (TRY(step())) TRY(report(progress, "freeing space", 0, 0));
  // Commits wait during collect(), so most of its work is done first, with no lock. This is only
  // one pass, because writers go on making garbage. collect() meets any error again.
  sphere::Heap& heap = store_.heap();
  for (const sphere::PartitionId id : heap.garbage_estimates.choose(0, 0))
    std::ignore = store_.collector().collect(id);
  TRY(heap.free_vacated_blocks());
  return collect();
}

Result<bool> Reclaimer::punch_holes() {
  const sphere::NoFailScope no_fail;
  commits_.wait_for_transactions();  // They may be about to free sectors.
  return TRY(remove_empty_zones()) || TRY(zones_.allocator().punch_one_zone());
}

Result<bool> Reclaimer::remove_empty_zones() {
  // Commits wait for the commit lock during a step, so a step is short.
  constexpr size_t kZonesPerStep = 32;
  WriteLock lock = commits_.lock_for_write();
  TRY(store_.check_writable());
  const bool has_searched = zones_.find_empty_at_mount(lock);
  const std::vector<BasicBlock> empty = zones_.allocator().withdraw_empty(kZonesPerStep);
  if (empty.empty()) return has_searched;
  const uint64_t log_cost = empty.size() * 2 * store_.log_costs().create_or_remove_zone();
  const auto remove = [&](Transaction& transaction) {
    transaction.when_durable([&] { zones_.release(empty); });
    return zones_.remove(transaction.token(), transaction.history(), empty);
  };
  // The allocator cannot take the zones back, so even a failure to begin stops the store.
  TRY(store_.health().require(commits_.transact(std::move(lock), log_cost, remove)));
  return true;
}

Status Reclaimer::collect() {
  store_.heap().reservations().release_spares();
  // An open transaction would keep the collector out of the partitions that it has changed.
  const WriteLock lock = commits_.lock_when_idle();
  const Status collected = store_.collector().collect_all();
  if (collected || collected.failed_with(Fault::kNoSpace) || collected.failed_with(Fault::kBusy))
    return {};
  TRY(past_damage(Failure(collected.error())));
  return {};
}

}  // namespace logstor
