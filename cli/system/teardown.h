// Brings the filesystems on a store's loop devices to a safe end, before the store stops serving
// them. It works on partitions, on device-mapper and md devices, on loop devices whose files lie in
// those filesystems, and in every mount namespace that it can enter:
//
//   1. It thaws and syncs each filesystem.
//   2. It unmounts them, and keeps trying for five seconds. At a reboot, the programs that use them
//      have been told to stop at the same moment, and are saving their files.
//   3. It syncs each one that is left. It also shuts ext4, XFS and F2FS down, so that later writes
//      fail instead of being lost. If a filesystem is out of reach, it syncs the whole machine.
//   4. It flushes the block devices, and the files of the store's own tree.
//
// It unmounts no other filesystem, and detaches no loop device. Without root it can only sync.
#pragma once

#include "cli/system/mounts.h"

namespace logstor::cli {

// Calls `tell` with a line for the log about each thing that it has done or could not do. Every
// step waits for the daemon and has no time limit, so this must run in another process than the
// daemon. That process must have only one thread.
void tear_down_filesystems(const Mount& store, const std::function<void(const std::string&)>& tell);

}  // namespace logstor::cli
