// Loads Ceph's client libraries (librbd and librados) with dlopen() when a store first needs them.
// So one binary serves all users, and those whose stores are in local files need neither install
// Ceph nor wait at startup for its dozens of libraries to load.
#pragma once

#include <rbd/librbd.h>

#include "store/base/result.h"

#define SPHERE_CEPH_FUNCTIONS(EACH)   \
  EACH(rados_blocklist_add)           \
  EACH(rados_conf_get)                \
  EACH(rados_conf_parse_env)          \
  EACH(rados_conf_read_file)          \
  EACH(rados_conf_set)                \
  EACH(rados_connect)                 \
  EACH(rados_create)                  \
  EACH(rados_ioctx_create)            \
  EACH(rados_ioctx_destroy)           \
  EACH(rados_ioctx_get_id)            \
  EACH(rados_ioctx_set_namespace)     \
  EACH(rados_shutdown)                \
  EACH(rados_wait_for_latest_osdmap)  \
  EACH(rbd_aio_create_completion)     \
  EACH(rbd_aio_discard)               \
  EACH(rbd_aio_get_return_value)      \
  EACH(rbd_aio_release)               \
  EACH(rbd_aio_write)                 \
  EACH(rbd_close)                     \
  EACH(rbd_config_image_list)         \
  EACH(rbd_config_image_list_cleanup) \
  EACH(rbd_create4)                   \
  EACH(rbd_flush)                     \
  EACH(rbd_get_features)              \
  EACH(rbd_get_id)                    \
  EACH(rbd_get_size)                  \
  EACH(rbd_image_options_create)      \
  EACH(rbd_image_options_destroy)     \
  EACH(rbd_image_options_set_uint64)  \
  EACH(rbd_lock_acquire)              \
  EACH(rbd_lock_break)                \
  EACH(rbd_lock_get_owners)           \
  EACH(rbd_lock_get_owners_cleanup)   \
  EACH(rbd_open)                      \
  EACH(rbd_read)                      \
  EACH(rbd_remove)                    \
  EACH(rbd_resize)                    \
  EACH(rbd_watchers_list)             \
  EACH(rbd_watchers_list_cleanup)

namespace sphere {

// A pointer to each of the functions listed above, under the function's own name.
struct Librbd {
// NOLINTNEXTLINE(bugprone-macro-parentheses): it names a member.
#define SPHERE_DECLARE(name) decltype(&::name) name;
  SPHERE_CEPH_FUNCTIONS(SPHERE_DECLARE)
#undef SPHERE_DECLARE
};

// Loads the library on the first call, and returns its functions, which stay valid for the life of
// the process. Fails with kUnsupported if the library is missing or lacks a function (it must be
// version 16 or later); later calls return the same failure. Thread-safe.
Result<const Librbd*> load_librbd();

}  // namespace sphere
