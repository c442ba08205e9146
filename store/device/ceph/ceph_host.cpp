// The connection to a cluster, which opens, creates and removes its images.
#include <array>
#include <cerrno>

#include "store/device/ceph/rbd_image.h"
#include "store/device/ceph/write_behind.h"

namespace sphere {
namespace {

struct CephSetting {
  const char* name;
  const char* value;
};

// Applied before Ceph's config file is read, so that the file can override them.
constexpr std::array kCephDefaults{
    CephSetting{"client_mount_timeout", "5"},  // For each of ten tries.
    // Errors come back as values, and the daemon has a log of its own.
    CephSetting{"log_to_stderr", "false"},
    CephSetting{"err_to_stderr", "false"},
};
// Applied after Ceph's config file is read, because the store depends on them.
constexpr std::array kCephSettings{
    // WriteBehind already merges writes before they reach librbd.
    CephSetting{"rbd_cache", "false"},
    CephSetting{"rbd_io_scheduler", "none"},
    CephSetting{"rbd_persistent_cache_mode", "disabled"},
    CephSetting{"rbd_blocklist_on_break_lock", "true"},
    // With any other value, librbd 16 sends a command that the monitors refuse.
    CephSetting{"rbd_blocklist_expire_seconds", "0"},
    // A write that has timed out could still be applied later. So requests never time out, and wait
    // instead, for example while an OSD restarts.
    CephSetting{"rados_osd_op_timeout", "0"},
};

class CephHost final : public Host {
 public:
  CephHost(const Librbd& ceph, std::shared_ptr<void> cluster)
      : ceph_(ceph), cluster_(std::move(cluster)) {}

  // Even a read-only store opens the image for writing, because it has to lock the image.
  Result<std::unique_ptr<Device>> open(const std::string& path, Access access,
                                       Caching /*caching*/) override {
    const RbdName name = TRY(parse_rbd_path(path));
    const RbdPool pool = TRY(open_pool(name, path));
    if (access == Access::kCreate) TRY(create(pool, name, path));
    return write_behind(TRY(open_rbd_image(pool, name, path)));
  }

  void remove(const std::string& path) override {
    const Result<RbdName> name = parse_rbd_path(path);
    if (!name) return;
    if (const Result<RbdPool> pool = open_pool(*name, path))
      ceph_.rbd_remove(pool->context.get(), name->image.c_str());
  }

 private:
  Result<RbdPool> open_pool(const RbdName& name, const std::string& path) const {
    rados_ioctx_t context = nullptr;
    const int opened = ceph_.rados_ioctx_create(cluster_.get(), name.pool.c_str(), &context);
    if (opened == -ENOENT) {
      return fail(Fault::kInvalid, "{}: the cluster has no pool \"{}\"", path, name.pool);
    }
    TRY(check_rbd(opened, path, "open its pool"));
    ceph_.rados_ioctx_set_namespace(context, name.space.c_str());
    return RbdPool{&ceph_, cluster_, {context, ceph_.rados_ioctx_destroy}};
  }

  // Creates an image of size zero, like a new file. Its RADOS objects are 1 MiB, the size of a
  // zone, so that freeing a zone deletes a whole object.
  Status create(const RbdPool& pool, const RbdName& name, const std::string& path) const {
    constexpr uint64_t kObjectBits = 20;
    rbd_image_options_t options = nullptr;
    ceph_.rbd_image_options_create(&options);
    ceph_.rbd_image_options_set_uint64(options, RBD_IMAGE_OPTION_FEATURES_SET,
                                       RBD_FEATURE_EXCLUSIVE_LOCK);
    ceph_.rbd_image_options_set_uint64(options, RBD_IMAGE_OPTION_ORDER, kObjectBits);
    const int created = ceph_.rbd_create4(pool.context.get(), name.image.c_str(), 0, options);
    ceph_.rbd_image_options_destroy(options);
    return check_rbd(created, path, "create");
  }

  const Librbd& ceph_;
  const std::shared_ptr<void> cluster_;
};

Status configure(const Librbd& ceph, rados_t cluster, const std::string& file) {
  for (const auto& [name, value] : kCephDefaults) ceph.rados_conf_set(cluster, name, value);
  const int read = ceph.rados_conf_read_file(cluster, file.empty() ? nullptr : file.c_str());
  if (!file.empty() && read < 0) {
    return fail(Fault::kInvalid, "{}", check_rbd(read, file, "read it for Ceph").error().message);
  }
  TRY(check_rbd(ceph.rados_conf_parse_env(cluster, nullptr), "CEPH_ARGS", "parse"));
  std::array<char, 2> monitors{};
  if (read < 0 && ceph.rados_conf_get(cluster, "mon_host", monitors.data(), monitors.size()) == 0 &&
      monitors[0] == '\0') {
    return fail(Fault::kInvalid,
                "Ceph's config file cannot be read; put it at /etc/ceph/ceph.conf, or name it as "
                "`config` under [ceph]");
  }
  for (const auto& [name, value] : kCephSettings)
    TRY(check_rbd(ceph.rados_conf_set(cluster, name, value), name, "set"));
  return {};
}

}  // namespace

Result<std::shared_ptr<Host>> connect_to_ceph(const CephOptions& options) {
  const Librbd& ceph = *TRY(load_librbd());
  rados_t handle = nullptr;
  TRY(check_rbd(ceph.rados_create(&handle, options.user.empty() ? nullptr : options.user.c_str()),
                "librados", "start"));
  const std::shared_ptr<void> cluster(handle, ceph.rados_shutdown);
  TRY(configure(ceph, handle, options.config));
  if (const Status connected = check_rbd(ceph.rados_connect(handle), "Ceph", "connect");
      !connected) {
    // A missing keyring gives kNotFound, which callers would mistake for a missing image.
    return fail(Fault::kIo, "{}; check with `ceph status` that its config and keyring work",
                connected.error().message);
  }
  return std::make_shared<CephHost>(ceph, cluster);
}

}  // namespace sphere
