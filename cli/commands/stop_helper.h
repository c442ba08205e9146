// The daemon's second process. When a signal stops the daemon, the helper syncs and unmounts the
// filesystems on the store's images (see teardown.h), while the daemon goes on serving them.
//
// The daemon must not do that itself. A sync waits for the daemon and cannot be interrupted, so a
// daemon that was killed meanwhile would never finish exiting, and never release /dev/fuse or the
// store's lock. The helper holds neither. It is forked when the daemon starts, because at a
// shutdown the daemon may be unable to start a process, and it ends with the daemon.
//
// Use a StopHelper only on the process's main thread.
#pragma once

#include "cli/system/child_process.h"
#include "cli/system/mounts.h"

namespace logstor::cli {

class StopHelper {
 public:
  // Fails with the system error.
  static Result<StopHelper> start();

  // Has the helper do its work, and logs what it reports. `activity` returns a number that changes
  // whenever the daemon serves I/O. Fails with kBusy after 75 seconds, or after 20 in which neither
  // the helper nor the daemon has made progress. Fails with kIo if the helper dies. Call it only
  // once.
  Status tear_down(const Mount& mount, const std::function<uint64_t()>& activity);

 private:
  explicit StopHelper(std::unique_ptr<ChildProcess> process) : process_(std::move(process)) {}

  std::unique_ptr<ChildProcess> process_;
};

}  // namespace logstor::cli
