// Freezes (FIFREEZE) the filesystems that are mounted from an image through loop devices, so that a
// snapshot of the image finds them consistent.
//
// The kernel keeps a filesystem frozen even if the process that froze it dies. So a forked guard
// process, in a session of its own, does the freezing. The guard thaws as soon as the caller
// finishes or dies, or after 30 seconds. If the guard dies, the caller thaws.
#pragma once

#include "cli/system/mounts.h"

namespace logstor::cli {

// Runs `action` while the filesystems are frozen, and returns how many there were. If there are
// none, `action` still runs. `action` must not write to a frozen filesystem, or it blocks until the
// guard thaws. `image` is a path in the tree, such as "disk.img". The process must have only one
// thread, because this function forks.
//
// If a filesystem cannot be frozen, this thaws the others and fails without running `action`. The
// fault is kBusy if the filesystem is frozen already, or if its device is in use but not mounted in
// this mount namespace. It is kDenied if the mount cannot be opened. A failed system call gives the
// system error. Fails with kIo, possibly after running `action`, if a filesystem may have been
// thawed too early.
Result<size_t> while_frozen(const Mount& store, const std::string& image,
                            const std::function<void()>& action);

}  // namespace logstor::cli
