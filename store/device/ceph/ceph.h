// RBD images in a Ceph cluster, as devices. A build without librbd's headers, or a machine without
// the library, fails to connect with kUnsupported.
#pragma once

#include <string_view>

#include "store/device/device.h"

namespace sphere {

constexpr std::string_view kRbdPrefix = "rbd:";
inline bool is_rbd_path(std::string_view path) { return path.starts_with(kRbdPrefix); }

struct RbdName {
  std::string pool;
  std::string space;  // Empty for the pool's own namespace.
  std::string image;
};
// Takes "rbd:POOL/IMAGE" and "rbd:POOL/NAMESPACE/IMAGE".
Result<RbdName> parse_rbd_path(std::string_view path);

struct CephOptions {
  // Where these are empty, Ceph's own defaults hold, and CEPH_CONF and CEPH_ARGS.
  std::string config;
  std::string user;
};

// All its images share one client, so whoever fences one of them fences all. They may outlive it.
Result<std::shared_ptr<Host>> connect_to_ceph(const CephOptions& options);

}  // namespace sphere
