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
      context_.store.heap().reservations().release_spares();
    }
  });
  wake();  // An earlier session may have left work.
}

Result<bool> Reclaimer::step() { return TRY(reap()) || TRY(punch_holes()); }

Result<bool> Reclaimer::free_space() {
  shortages_.fetch_add(1);
  if (call_off_removal()) return true;
  { const std::lock_guard batch_has_ended(batch_mutex_); }
  if (TRY(flush_owners_()) || TRY(reap())) return true;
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

Status Reclaimer::relieve(const Progress& progress) {
  while (TRY(flush_owners_())) TRY(report(progress, "freeing files", 0, 0));
  return {};
}

Status Reclaimer::finish(const Progress& progress) {
  TRY(relieve(progress));
  while (TRY(step())) TRY(report(progress, "freeing space", 0, 0));
  return collect();
}

Result<bool> Reclaimer::reap() {
  const std::lock_guard lock(context_.mutator);
  return reaper_.step();
}

Result<bool> Reclaimer::punch_holes() {
  {
    const std::lock_guard lock(context_.mutator);
    if (TRY(zones_.release_some())) return true;
  }
  return zones_.allocator().trim_one();
}

Status Reclaimer::collect() {
  context_.store.heap().reservations().release_spares();
  // With `mutator` held, no history keeps the collector out of a partition.
  const std::lock_guard lock(context_.mutator);
  const Status collected = context_.store.collector().collect_all();
  if (!collected.failed_with(Fault::kNoSpace)) TRY(collected);
  return {};
}

}  // namespace logstor
