#include "core/blocks/commit/reclaimer.h"

#include <spdlog/spdlog.h>

namespace logstor {

void Reclaimer::start_thread() {
  worker_.start("reclaimer", [this] {
    const Result<bool> more = step();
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

Result<bool> Reclaimer::step() { return TRY(sources_.reap()) || TRY(punch_holes()); }

Result<bool> Reclaimer::free_space() {
  shortages_.fetch_add(1);
  if (cancel_evacuation()) return true;
  { const std::lock_guard batch_has_ended(batch_mutex_); }
  if (TRY(sources_.clean_and_commit()) || TRY(sources_.reap())) return true;
  while (TRY(punch_holes())) {
  }
  TRY(collect());
  return false;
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
  return collect();
}

Result<bool> Reclaimer::punch_holes() {
  commits_.wait_for_transactions();  // They may be about to free sectors.
  return TRY(remove_empty_zones()) || TRY(zones_.allocator().punch_one_zone());
}

Result<bool> Reclaimer::remove_empty_zones() {
  // Commits wait for the commit lock during a step, so a step is short.
  constexpr size_t kZonesPerStep = 32;
  WriteLock lock = commits_.lock_for_write();
  TRY(store_.check_writable());
  const bool has_searched = TRY(zones_.find_empty_at_mount(lock));
  const std::vector<BasicBlock> empty = TRY(zones_.allocator().withdraw_empty(kZonesPerStep));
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
  if (!collected.failed_with(Fault::kNoSpace)) TRY(collected);
  return {};
}

}  // namespace logstor
