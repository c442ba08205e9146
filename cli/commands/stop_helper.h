// When a signal stops the daemon, a helper process syncs and unmounts the filesystems on the
// store's images (see teardown.h), while the daemon goes on serving them.
//
// The daemon must not do that itself. A sync waits for the daemon and cannot be interrupted, so a
// daemon that was killed meanwhile would never finish exiting, and never release /dev/fuse or the
// store's lock. The helper holds neither. It is a fork of the daemon and runs no program, so it
// also works after an upgrade has removed the daemon's libraries. It ends with the daemon.
//
// Use a StopHelper only on the process's main thread.
#pragma once

#include "cli/commands/daemon_process.h"
#include "cli/system/mounts.h"

namespace logstor::cli {

class StopHelper {
 public:
  // Reserves a place for the helper under any limit on the number of threads and processes. Fails
  // with kIo if there is none.
  static Result<StopHelper> prepare();

  // Starts the helper, waits for it, and logs what it reports. `activity` returns a number that
  // changes whenever the daemon serves I/O. Fails with kBusy after 75 seconds, or after 20 in which
  // neither the helper nor the daemon has made progress. Fails with kIo if the helper dies, and
  // with the system error if it cannot start. Call it only once.
  Status tear_down(const Mount& mount, const std::function<uint64_t()>& activity);

 private:
  explicit StopHelper(std::unique_ptr<Watchdog> placeholder)
      : placeholder_(std::move(placeholder)) {}

  std::unique_ptr<Watchdog> placeholder_;  // Never armed: it is only a thread that sleeps.
};

}  // namespace logstor::cli
