// One open RBD image, and the handles that it needs. Thread-safe.
#pragma once

#include "store/device/ceph/ceph.h"
#include "store/device/ceph/librbd.h"
#include "store/device/ceph/remote_image.h"

namespace sphere {

struct RbdPool {
  const Librbd* ceph;
  std::shared_ptr<void> cluster;  // A rados_t,
  std::shared_ptr<void> context;  // and a rados_ioctx_t, which has to go first.
};

// The image must have the exclusive-lock feature.
Result<std::unique_ptr<RemoteImage>> open_rbd_image(const RbdPool& pool, const RbdName& name,
                                                    const std::string& path);

// For what librbd returns: a count, or an errno below zero.
Status check_rbd(ssize_t result, std::string_view subject, std::string_view action);

}  // namespace sphere
