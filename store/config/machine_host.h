// All that this machine can keep a store on: files, block devices, and the images of a Ceph
// cluster, to which it connects when the first is opened. Thread-safe.
#pragma once

#include <mutex>

#include "store/device/ceph/ceph.h"
#include "store/device/posix_host.h"

namespace sphere {

class MachineHost final : public Host {
 public:
  explicit MachineHost(CephOptions ceph, Caching caching = Caching::kCached)
      : local_(caching), ceph_options_(std::move(ceph)) {}

  Result<std::unique_ptr<Device>> open(const std::string& path, Access access,
                                       Caching caching) override {
    return TRY(host_of(path))->open(path, access, caching);
  }
  void remove(const std::string& path) override {
    if (const Result<Host*> host = host_of(path)) (*host)->remove(path);
  }

 private:
  Result<Host*> host_of(const std::string& path) {
    if (!is_rbd_path(path)) return &local_;
    const std::lock_guard lock(mutex_);
    if (!ceph_) ceph_ = TRY(within(path, connect_to_ceph(ceph_options_)));
    return ceph_.get();
  }

  PosixHost local_;
  const CephOptions ceph_options_;
  std::mutex mutex_;
  std::shared_ptr<Host> ceph_;
};

}  // namespace sphere
