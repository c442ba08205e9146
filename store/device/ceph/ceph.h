// Lets a store use the RBD images of a Ceph cluster as devices: parses "rbd:" paths, and connects
// to the cluster. The functions, and the Host that connect_to_ceph() returns, are thread-safe.
#pragma once

#include <string_view>

#include "store/device/device.h"

namespace sphere {

constexpr std::string_view kRbdPrefix = "rbd:";
inline bool is_rbd_path(std::string_view path) { return path.starts_with(kRbdPrefix); }

struct RbdName {
  std::string pool;
  std::string space;  // The RBD namespace. Empty for the pool's default namespace.
  std::string image;
};
// Parses "rbd:POOL/IMAGE" or "rbd:POOL/NAMESPACE/IMAGE". Fails with kInvalid for anything else,
// including a path that names a snapshot with "@".
Result<RbdName> parse_rbd_path(std::string_view path);

struct CephOptions {
  // The path of Ceph's config file, and the Ceph user to connect as. Where one is empty, Ceph's own
  // default applies, including the environment variables CEPH_CONF and CEPH_ARGS.
  std::string config;
  std::string user;
};

// Connects to the cluster, and returns a Host that opens its images. All those images share one
// Ceph client. Another machine takes over an image by fencing (blocklisting) that client, which
// then loses access to all of the images. The images may outlive the Host.
//
// Fails with kUnsupported if the program was built without librbd's headers or the machine lacks
// the library, with kInvalid if Ceph's config file cannot be read, and with kIo if the cluster
// cannot be reached or refuses the user. Other errors from setting up librados are translated by
// fail_errno().
Result<std::shared_ptr<Host>> connect_to_ceph(const CephOptions& options);

}  // namespace sphere
