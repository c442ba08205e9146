// Finds the loop devices that are attached to the files of a mounted store.
//
// The path that sysfs shows for a device's file is the one by which the file was opened. It differs
// for a bind mount or another mount namespace, and changes with a lazy unmount. So these functions
// ask each device for the device number and inode of its file (LOOP_GET_STATUS64), and go by the
// path only if that fails: if the caller is not root, or if the file's filesystem is dead, closed
// to root, or silent for three seconds.
//
// The kernel puts that question to the file's filesystem, so a child process asks it. A daemon
// that is serving should call only loop_devices_by_path(), which neither forks nor waits. The
// functions keep no state, need no lock and cannot fail. They return devices as "/dev/loopN".
#pragma once

#include <vector>

#include "cli/system/mounts.h"

namespace logstor::cli {

// Returns the devices on any file of the store.
std::vector<std::string> loop_devices_on(const Mount& mount);
// Returns the devices on one image. `image` is its path in the tree, such as "clones/a.img", with
// no symbolic links. "snapshots/" stands for every snapshot.
std::vector<std::string> loop_devices_of(const Mount& mount, const std::string& image);
// Returns the devices of loop_devices_on(), followed by those that are attached to one of these
// devices or to a file on one, and so on. Each device comes after the one that it depends on.
std::vector<std::string> loop_devices_depending_on(const Mount& mount);
// Like loop_devices_on(), but goes by paths alone. It reads only sysfs and the mount table.
std::vector<std::string> loop_devices_by_path(const Mount& mount);

}  // namespace logstor::cli
