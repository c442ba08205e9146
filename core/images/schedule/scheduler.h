// Takes snapshots of the disk at a fixed interval, and deletes the scheduled snapshots that the
// retention policy no longer keeps. It never deletes any other snapshot.
//
// find_expired() and prune() are thread-safe. The Scheduler runs on a thread of its own, which only
// its owner starts and stops. The caller holds no lock of the core. Calls fail with the errors of
// Snapshots. The thread logs such an error, and tries again after the interval.
#pragma once

#include "core/images/schedule/retention.h"
#include "core/images/snapshots.h"

namespace logstor {

// Returns the scheduled snapshots that `keep` does not keep and that are not in use, oldest first.
Result<std::vector<VersionId>> find_expired(const Snapshots& snapshots, const Retention& keep);
// Deletes the snapshots that find_expired() returns, and returns those that it did delete. It skips
// a snapshot that someone has opened or deleted meanwhile. If it fails, or `progress` does, the
// snapshots deleted so far stay deleted.
Result<std::vector<VersionId>> prune(Snapshots& snapshots, const Retention& keep,
                                     const Progress& progress = {});

class Scheduler {
 public:
  explicit Scheduler(Snapshots& snapshots) : snapshots_(snapshots) {}

  // Does nothing if the schedule's interval is zero.
  void start_thread(const Schedule& schedule);
  void stop_thread();

  // One run of the thread. If a snapshot is due, it takes one unless the disk is unchanged, and
  // then prunes. Returns how long to wait until the next run.
  Result<std::chrono::nanoseconds> run(const Schedule& schedule, Time now);

 private:
  Snapshots& snapshots_;
  std::atomic<bool> is_stopping_ = false;
  sphere::Worker worker_;
};

}  // namespace logstor
