// The Host for local storage: opens regular files and block devices as Devices, which use ordinary
// system calls. The Host and its Devices are thread-safe. A failed system call is returned as the
// Fault for its errno: kNoSpace, kNotFound, kDenied, kBusy, kExists, kTooLarge, or else kIo (see
// fail_errno()).
#pragma once

#include <map>
#include <mutex>

#include "store/device/device.h"
#include "store/device/host_reserve.h"

namespace sphere {

class PosixHost final : public Host {
 public:
  PosixHost() = default;
  // With kDirect, every device bypasses the host's cache, whatever open() is asked for.
  explicit PosixHost(Caching caching) : caching_(caching) {}

  // Fails with kInvalid if the path is neither a regular file nor a block device. A new file is
  // accessible only to its owner, and its name is durable on return. If the filesystem does not
  // support direct I/O, cached I/O is used instead. The writable files on one copy-on-write
  // filesystem share a HostReserve there.
  Result<std::unique_ptr<Device>> open(const std::string& path, Access access,
                                       Caching caching) override;
  // Unlinks the path if it is a regular file. Errors are ignored.
  void remove(const std::string& path) override;

 private:
  std::shared_ptr<HostReserve> reserve_beside(const std::string& path, uint64_t filesystem);

  Caching caching_ = Caching::kCached;
  std::mutex mutex_;
  std::map<uint64_t, std::weak_ptr<HostReserve>> reserves_;  // By the filesystem's device number.
};

// Calls fsync() on the directory that contains `path`, which makes a new file's name durable.
Status flush_parent_directory(const std::string& path);

}  // namespace sphere
