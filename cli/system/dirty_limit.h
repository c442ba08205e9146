// Limits the dirty page cache of the block devices on a mount's images, to prevent a deadlock in a
// version 1 memory cgroup.
//
// Such a cgroup does not throttle writers, so a filesystem on an image can fill it with dirty
// pages. Only the daemon can write those pages back. But to do so it needs memory too, if only a
// page for the host's filesystem to read a bitmap into, and the cgroup has none left. So a
// background thread watches for loop devices on the images, and for devices built on those, and
// sets each one's max_bytes in /sys/class/bdi for as long as it is attached. That needs root and
// Linux 6.2.
//
// The thread shares no mutable state with the caller, so there is no lock. The thread silently
// skips a device that already has a limit, or whose limit cannot be set.
#pragma once

#include <map>
#include <set>
#include <thread>

#include "cli/system/mounts.h"
#include "store/base/descriptor.h"

namespace logstor::cli {

class DirtyLimit {
 public:
  // Starts the thread. `memory_limit` is the cgroup's limit in bytes, and each device may dirty a
  // sixteenth of it. Fails with the system error if this process cannot set such limits, or cannot
  // listen for device events, and with kIo if the thread cannot start.
  static Result<std::unique_ptr<DirtyLimit>> start(const Mount& mount, uint64_t memory_limit);
  // Stops the thread and removes the limits, which would otherwise stay on the devices.
  ~DirtyLimit();
  DirtyLimit(const DirtyLimit&) = delete;
  DirtyLimit& operator=(const DirtyLimit&) = delete;

 private:
  DirtyLimit(Mount mount, uint64_t bytes, sphere::Descriptor events, sphere::Descriptor stop);

  void watch();
  // find_devices() and bound_only() name devices as "MAJOR:MINOR".
  std::set<std::string> find_devices();
  void bound_only(const std::set<std::string>& devices);

  const Mount mount_;
  const uint64_t bytes_;
  const sphere::Descriptor events_;  // A netlink socket for the kernel's uevents.
  const sphere::Descriptor stop_;    // An eventfd.

  // Only the background thread uses `attachments_` and `bounded_`.
  std::map<std::string, std::string> attachments_;  // By loop device.
  std::set<std::string> bounded_;
  std::thread thread_;
};

}  // namespace logstor::cli
