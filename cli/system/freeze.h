// Freezes (FIFREEZE) the filesystems that are mounted from an image through loop devices, so that a
// snapshot of the image finds them consistent.
//
// The kernel keeps a filesystem frozen even if the process that froze it dies. So a forked guard
// process, in a session of its own, does the freezing. The guard thaws as soon as the caller
// finishes or dies, or after 30 seconds. If the guard dies, the caller thaws.
#pragma once

#include "cli/system/mounts.h"

namespace logstor::cli {

// Runs `action` while the filesystems are frozen, and returns how many there were. `image` must be
// a real path. The process must have only one thread, because this function forks.
//
// Fails without running `action` if a filesystem cannot be frozen: with kBusy if it is frozen
// already or its device is in use but not mounted in this mount namespace, with kDenied if its
// mount cannot be opened, and otherwise with the system error. Fails with kIo if a filesystem may
// have been thawed before `action` ended.
Result<size_t> while_frozen(const std::string& image, const std::function<void()>& action);

}  // namespace logstor::cli
