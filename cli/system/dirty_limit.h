// Keeps the filesystems on a store's images from filling a version 1 memory cgroup with dirty
// pages.
//
// Such a cgroup does not hold its writers back. Once it has nothing clean left, the daemon cannot
// get even the page into which the host's filesystem reads a bitmap, and only the daemon could
// clean any. So this bounds the dirty memory of each block device on the images while it is there.
// That takes root and Linux 6.2.
#pragma once

#include <map>
#include <set>
#include <thread>

#include "cli/system/mounts.h"
#include "store/base/descriptor.h"

namespace logstor::cli {

class DirtyLimit {
 public:
  // `memory_limit` is the cgroup's. Fails where this process could set no bound.
  static Result<std::unique_ptr<DirtyLimit>> start(const Mount& mount, uint64_t memory_limit);
  // Lifts the bounds, which would otherwise outlast the devices' use.
  ~DirtyLimit();
  DirtyLimit(const DirtyLimit&) = delete;
  DirtyLimit& operator=(const DirtyLimit&) = delete;

 private:
  DirtyLimit(std::string prefix, uint64_t bytes, sphere::Descriptor events,
             sphere::Descriptor stop);

  void watch();
  // These two name devices as "MAJOR:MINOR".
  std::set<std::string> find_devices();
  void bound_only(const std::set<std::string>& devices);

  const std::string prefix_;
  const uint64_t bytes_;
  const sphere::Descriptor events_;  // The kernel's news of devices.
  const sphere::Descriptor stop_;    // An eventfd.

  // These belong to the thread.
  std::map<std::string, std::string> attachments_;  // By loop device.
  std::set<std::string> bounded_;
  std::thread thread_;
};

}  // namespace logstor::cli
