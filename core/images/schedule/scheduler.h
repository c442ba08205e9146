// Takes snapshots of the disk by the clock, and thins out those that it took.
#pragma once

#include "core/images/schedule/retention.h"
#include "core/images/snapshots.h"

namespace logstor {

// Those that the schedule took and need not keep, oldest first. None is in use. Thread-safe.
Result<std::vector<VersionId>> find_expired(const Snapshots& snapshots, const Retention& keep);
// Deletes them, and returns those that it did delete. Thread-safe.
Result<std::vector<VersionId>> prune(Snapshots& snapshots, const Retention& keep,
                                     const Progress& progress = {});

class Scheduler {
 public:
  explicit Scheduler(Snapshots& snapshots) : snapshots_(snapshots) {}

  void start_thread(const Schedule& schedule);
  void stop_thread();

  // Takes a snapshot if one is due and the disk has changed, and prunes. Returns how long to wait.
  Result<std::chrono::nanoseconds> run(const Schedule& schedule, Time now);

 private:
  Snapshots& snapshots_;
  std::atomic<bool> is_stopping_ = false;
  sphere::Worker worker_;
};

}  // namespace logstor
