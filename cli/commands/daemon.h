// The life of the daemon. It opens the store, mounts the tree, listens for commands, and then
// serves. After an unmount or a signal it stops in this order:
//
//   1. After a signal, the StopHelper takes down the filesystems on the images.
//   2. Commands are cancelled, and FUSE requests are no longer taken. If one of them has not ended
//      after five seconds, the daemon commits all writes and exits with 1.
//   3. All writes are committed, the tree is unmounted, and the store is closed and unlocked.
//   4. Each waiting `logstorfs unmount` is told the outcome.
#pragma once

#include "cli/commands/open_store.h"
#include "fuse/session/mount_options.h"

namespace logstor::cli {

struct MountPlan {
  std::string config;  // These two are real paths.
  std::string directory;
  mounted::MountOptions options;
  OpeningOptions opening;
  std::optional<uint64_t> memory_limit;  // The legacy_memory_limit() of a daemon that writes.
};

// Calls `on_ready` once the tree and the commands work, and returns when the store is closed. Call
// it on the main thread, before starting any other. Fails with kBusy if the store is in use, or if
// another store is mounted on the directory. Errors from opening, serving and closing are passed
// on.
Status run_daemon(const MountPlan& plan, const std::function<void()>& on_ready);

}  // namespace logstor::cli
