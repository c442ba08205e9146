// The Host that real stores use. It passes paths that start with "rbd:" to a Ceph cluster, and all
// others to PosixHost, as local files or block devices.
//
// It connects to the cluster when the first "rbd:" path is used. If that fails, open() returns the
// error from connect_to_ceph(), and the next call tries again. Thread-safe.
#pragma once

#include <mutex>

#include "store/device/ceph/ceph.h"
#include "store/device/posix_host.h"

namespace sphere {

class MachineHost final : public Host {
 public:
  // With Caching::kDirect, every local device bypasses the host's cache, whatever open() is asked
  // for.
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
