// Turns what is no longer needed into free space: in the background, and at once when the store
// would otherwise be full. Thread-safe; the caller holds neither `mutator` nor `view`.
#pragma once

#include "core/snapshot/reaper.h"
#include "store/base/worker.h"

namespace logstor {

class Reclaimer {
 public:
  Reclaimer(Context& context, const Catalog& catalog, const VersionTree& tree, Zones& zones)
      : context_(context), zones_(zones), reaper_(context, catalog, tree, zones) {}

  void start_thread();
  void stop_thread() { worker_.stop(); }
  // Says that there may be work. Waiting a little lets writes reuse empty zones as they are.
  void wake(std::chrono::milliseconds delay = std::chrono::seconds(1)) { worker_.schedule(delay); }

  // One step of reaping, or else of giving space to the host. False if there was nothing to do.
  Result<bool> step();
  // Frees what it can of the store. True if it has more to free when called again.
  Result<bool> make_room();
  // Gives the host what it can before the deadline, and reaps nothing.
  Status give_back_until(std::chrono::steady_clock::time_point deadline);
  // Does all that there is to do, the collector's share included.
  Status finish(const Progress& progress = {});

 private:
  Result<bool> reap();
  Result<bool> give_back();
  Status collect();

  Context& context_;
  Zones& zones_;
  Reaper reaper_;
  sphere::Worker worker_;
};

}  // namespace logstor
