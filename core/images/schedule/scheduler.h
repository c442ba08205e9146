// Takes snapshots of the disk at a fixed interval, and deletes the scheduled snapshots that the
// retention policy no longer keeps. It never deletes any other snapshot.
//
// find_expired() and prune() are thread-safe. The Scheduler runs on a thread of its own, which only
// its owner starts and stops. The caller holds no lock of the core. Calls fail with kDamaged or kIo
// if the snapshot tree cannot be read. prune() and run() also pass on the errors of a change, such
// as kReadOnly and kNoSpace. A failed commit stops the store (turns it read-only until it is
// reopened). The thread logs any error, and tries again after the interval.
#pragma once

#include "core/images/schedule/retention.h"
#include "core/images/snapshots.h"

namespace logstor {

// Returns the scheduled snapshots that `keep` does not keep and that are not in use, oldest first.
// A snapshot is in use if it is open, or if a clone or a scratch image branches off from it.
Result<std::vector<VersionId>> find_expired(const Snapshots& snapshots, const Retention& keep);
// Deletes the snapshots that find_expired() returns, and returns those that it did delete. It skips
// a snapshot that someone has opened or deleted meanwhile. If it meets damage, it deletes all that
// it safely can and then fails. If it fails, or `progress` does, the snapshots deleted so far stay
// deleted.
Result<std::vector<VersionId>> prune(Snapshots& snapshots, const Retention& keep,
                                     const Progress& progress = {});

class Scheduler {
 public:
  explicit Scheduler(Snapshots& snapshots) : snapshots_(snapshots) {}

  // Does nothing if the schedule's interval is zero. `clock` gives the wall-clock time.
  void start_thread(const Schedule& schedule,
                    std::function<Time()> clock = std::chrono::system_clock::now);
  void stop_thread();

  // One run of the thread, which does nothing unless a snapshot is due. The first is due one
  // interval after the newest scheduled snapshot, and the others at whole intervals from then. Any
  // number of missed times count as one. A due run takes a snapshot if the disk has changed. It
  // prunes afterwards, even if the snapshot was not needed or failed. Returns how long it is until
  // the next is due.
  Result<std::chrono::nanoseconds> run(const Schedule& schedule, Time now);

 private:
  Snapshots& snapshots_;
  std::optional<Time> due_;  // Unset before the first run.
  std::atomic<bool> is_stopping_ = false;
  sphere::Worker worker_;
};

}  // namespace logstor
