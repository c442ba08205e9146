// Turns what is no longer needed into free space: in the background, and at once when the store
// would otherwise be full. Thread-safe; the caller holds no lock after a volume's write lock.
#pragma once

#include "core/images/tree/reaper.h"
#include "store/base/worker.h"

namespace logstor {

class Reclaimer {
 public:
  Reclaimer(Context& context, const Catalog& catalog, const VersionTree& tree, Zones& zones)
      : context_(context), zones_(zones), reaper_(context, catalog, tree, zones) {}

  // `relief` frees some of what only its owner can, and commits that. It returns whether there is
  // more. Set it before the first use.
  void set_relief(std::function<Result<bool>()> flush_owners) {
    flush_owners_ = std::move(flush_owners);
  }

  void start_thread();
  void stop_thread() { worker_.stop(); }
  // Says that there may be work. Waiting a little lets writes reuse empty zones as they are.
  void wake(std::chrono::milliseconds delay = std::chrono::seconds(1)) { worker_.schedule(delay); }

  // One step of reaping, or else of giving space to the host. False if there was nothing to do.
  Result<bool> step();
  // Frees what it can of the store. True if it has more to free when called again.
  Result<bool> free_space();
  // No change is refused for the sake of removing a segment. True if one was being removed.
  bool call_off_removal() { return context_.store.heap().blocks.cancel_draining(); }
  // Whoever sets room aside for a while holds a loan, and free_space() waits for its end. There is
  // none to be had once free_space() has been called more than `shortages` times.
  Result<std::unique_lock<std::mutex>> lock_for_batch(uint64_t shortages);
  uint64_t shortages() const { return shortages_.load(); }
  // Gives the host what it can before the deadline, and reaps nothing.
  Status punch_holes_until(std::chrono::steady_clock::time_point deadline);
  // Calls the relief until it has no more.
  Status relieve(const Progress& progress);
  // Does all that there is to do, the collector's share included.
  Status finish(const Progress& progress = {});

 private:
  Result<bool> reap();
  Result<bool> punch_holes();
  Status collect();

  Context& context_;
  Zones& zones_;
  Reaper reaper_;
  std::function<Result<bool>()> flush_owners_;
  std::mutex batch_mutex_;  // Taken before `mutator`.
  std::atomic<uint64_t> shortages_ = 0;
  sphere::Worker worker_;
};

}  // namespace logstor
