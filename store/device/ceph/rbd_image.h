// Implements RemoteImage for one RBD image, with librbd. The functions here and the image are
// thread-safe. Errors from librbd are translated by check_rbd().
#pragma once

#include "store/device/ceph/ceph.h"
#include "store/device/ceph/librbd.h"
#include "store/device/ceph/remote_image.h"

namespace sphere {

// The handles for one pool of a connected cluster. Each open image keeps a copy, which keeps the
// connection alive.
struct RbdPool {
  const Librbd* ceph;
  std::shared_ptr<void> cluster;  // A rados_t.
  std::shared_ptr<void> context;  // A rados_ioctx_t. Must be destroyed before `cluster`.
};

// Opens the image `name` in `pool`, without locking it. `path` names it in messages. Fails with
// kNotFound if there is no such image, and passes on librbd's other errors. The image's lock()
// fails with kInvalid if the image lacks the exclusive-lock feature, or has Ceph's persistent cache
// turned on.
Result<std::unique_ptr<RemoteImage>> open_rbd_image(const RbdPool& pool, const RbdName& name,
                                                    const std::string& path);

// Converts a return value of librbd or librados, which is a count or a negated errno, to a Status.
// The errors which mean that another host has taken the image over become kIo, with a message that
// says so. Others are translated by fail_errno().
Status check_rbd(ssize_t result, std::string_view subject, std::string_view action);

}  // namespace sphere
