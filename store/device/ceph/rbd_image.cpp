#include "store/device/ceph/rbd_image.h"

#include <algorithm>
#include <array>
#include <cerrno>
#include <span>
#include <vector>

namespace sphere {
namespace {

// How long a fenced client stays on Ceph's blocklist. The client could write again once its entry
// expires, by default after an hour, and a machine can be paused for longer than that.
constexpr uint32_t kFenceSeconds = 5 * 365 * 24 * 3600;

class RbdImage final : public RemoteImage {
 public:
  RbdImage(RbdPool pool, rbd_image_t image, std::string path, std::string identity)
      : pool_(std::move(pool)),
        ceph_(*pool_.ceph),
        image_(image),
        path_(std::move(path)),
        identity_(std::move(identity)) {}
  // Closing the image releases its lock.
  ~RbdImage() override { ceph_.rbd_close(image_); }
  RbdImage(const RbdImage&) = delete;
  RbdImage& operator=(const RbdImage&) = delete;

  const std::string& name() const override { return path_; }
  std::string identity() const override { return identity_; }

  Result<uint64_t> size() const override {
    uint64_t bytes = 0;
    TRY(check(ceph_.rbd_get_size(image_, &bytes), "find the size"));
    return bytes;
  }

  Status resize(uint64_t size) override { return check(ceph_.rbd_resize(image_, size), "resize"); }

  // Acquires the lock explicitly. librbd hands a lock that it took automatically to any client that
  // asks, but never one that was acquired explicitly.
  Status lock(Takeover takeover) override {
    TRY(check_settings());
    if (std::optional<std::string> holder = TRY(find_holder())) {
      if (takeover != Takeover::kAlways && TRY(is_watching(*holder))) return held_by(*holder);
      if (takeover == Takeover::kNever) {
        return fail(Fault::kBusy,
                    "{}: was left locked by {}; mount the store for writing, or use --takeover",
                    path_, *holder);
      }
      TRY(fence(*holder));
    }
    const int acquired = ceph_.rbd_lock_acquire(image_, RBD_LOCK_MODE_EXCLUSIVE);
    if (acquired == -EROFS || acquired == -EBUSY) return held_by("another client");
    TRY(check(acquired, "lock"));
    // Each request carries the epoch of the client's OSD map, and an OSD answers only once it has
    // that map too. The latest map includes the blocklist, so no OSD accepts a write from a fenced
    // client after it has answered this client.
    return check(ceph_.rados_wait_for_latest_osdmap(pool_.cluster.get()), "get the cluster's map");
  }

  Status read(uint64_t offset, MutableBytes out) override {
    const ssize_t got =
        ceph_.rbd_read(image_, offset, out.size(), reinterpret_cast<char*>(out.data()));
    if (got == std::ssize(out)) return {};
    TRY(check(got, fmt::format("read at byte {}", offset)));
    return fail(Fault::kIo, "{}: ends before byte {}", path_, offset + out.size());
  }

  void start_write(uint64_t offset, Bytes data, Done done) override {
    start("write", std::move(done), [&](rbd_completion_t completion) {
      return ceph_.rbd_aio_write(image_, offset, data.size(),
                                 reinterpret_cast<const char*>(data.data()), completion);
    });
  }

  void start_discard(uint64_t offset, uint64_t length, Done done) override {
    start("discard", std::move(done), [&](rbd_completion_t completion) {
      return ceph_.rbd_aio_discard(image_, offset, length, completion);
    });
  }

  // With librbd's cache off, a completed write is already durable. The flush is still needed,
  // because a pool's settings can turn that cache on.
  Status flush() override { return check(ceph_.rbd_flush(image_), "flush"); }

 private:
  struct Request {
    const RbdImage& image;
    const char* action;
    Done done;
  };

  Status check(ssize_t result, std::string_view action) const {
    return check_rbd(result, path_, action);
  }

  Failure held_by(std::string_view holder) const {
    return fail(Fault::kBusy,
                "{}: in use by {}; unmount it there. If that has crashed or hangs, wait 30 seconds "
                "or use --takeover",
                path_, holder);
  }

  // Returns the network address of the client that holds the lock, or nullopt if none does.
  Result<std::optional<std::string>> find_holder() const {
    rbd_lock_mode_t mode{};
    char* owner = nullptr;
    size_t count = 1;
    const int found = ceph_.rbd_lock_get_owners(image_, &mode, &owner, &count);
    if (found == -ENOENT || (found >= 0 && count == 0)) return std::nullopt;
    TRY(check(found, "find who has locked it"));
    std::string address = owner;
    ceph_.rbd_lock_get_owners_cleanup(&owner, count);
    return address;
  }

  // Returns whether the client at `address` is still alive: a client that has the image open renews
  // its watch every few seconds.
  Result<bool> is_watching(const std::string& address) const {
    std::vector<rbd_image_watcher_t> watchers;
    size_t count = 4;
    int listed = -ERANGE;
    while (listed == -ERANGE) {
      watchers.resize(count);
      listed = ceph_.rbd_watchers_list(image_, watchers.data(), &count);
    }
    TRY(check(listed, "list its watchers"));
    const bool found =
        std::ranges::any_of(std::span(watchers).first(count),
                            [&](const rbd_image_watcher_t& each) { return address == each.addr; });
    ceph_.rbd_watchers_list_cleanup(watchers.data(), count);
    return found;
  }

  // Ceph accepts a write whether or not the client holds the lock, so the holder must be
  // blocklisted before its lock is broken. Breaking the lock resets the blocklist entry to Ceph's
  // short default expiry, so the entry is then added again.
  Status fence(std::string& address) const {
    const auto add_to_blocklist = [&] {
      return check(ceph_.rados_blocklist_add(pool_.cluster.get(), address.data(), kFenceSeconds),
                   "fence " + address);
    };
    TRY(add_to_blocklist());
    const int broken = ceph_.rbd_lock_break(image_, RBD_LOCK_MODE_EXCLUSIVE, address.c_str());
    TRY(add_to_blocklist());
    if (broken == -EBUSY || broken == -EAGAIN) return held_by("another client");
    return broken == -ENOENT ? Status() : check(broken, "break the lock of " + address);
  }

  // The image's and the pool's settings override this client's, so they have to be checked.
  Status check_settings() const {
    uint64_t features = 0;
    TRY(check(ceph_.rbd_get_features(image_, &features), "read its features"));
    if ((features & RBD_FEATURE_EXCLUSIVE_LOCK) == 0) {
      return fail(Fault::kInvalid,
                  "{}: cannot be locked; run `rbd feature enable {} exclusive-lock`", path_,
                  path_.substr(kRbdPrefix.size()));
    }
    std::vector<rbd_config_option_t> options;
    int count = 1;
    int listed = -ERANGE;
    while (listed == -ERANGE) {
      options.resize(static_cast<size_t>(count));
      listed = ceph_.rbd_config_image_list(image_, options.data(), &count);
    }
    TRY(check(listed, "read its settings"));
    constexpr std::string_view kSetting = "rbd_persistent_cache_mode";
    const bool has_local_cache = std::ranges::any_of(
        std::span(options).first(static_cast<size_t>(count)), [&](const rbd_config_option_t& each) {
          return each.name == kSetting && each.value != std::string_view("disabled");
        });
    ceph_.rbd_config_image_list_cleanup(options.data(), count);
    if (!has_local_cache) return {};
    return fail(Fault::kInvalid, "{}: a flush would reach only this host; set its {} to disabled",
                path_, kSetting);
  }

  template <class Submit>
  void start(const char* action, Done done, const Submit& submit) {
    auto* request = new Request{*this, action, std::move(done)};
    rbd_completion_t completion = nullptr;
    int started = ceph_.rbd_aio_create_completion(request, on_completion, &completion);
    if (started >= 0) started = submit(completion);
    if (started < 0) end(request, completion, started);
  }

  static void on_completion(rbd_completion_t completion, void* argument) {
    auto* request = static_cast<Request*>(argument);
    end(request, completion, request->image.ceph_.rbd_aio_get_return_value(completion));
  }

  static void end(Request* started, rbd_completion_t completion, ssize_t result) {
    const std::unique_ptr<Request> request(started);
    if (completion != nullptr) request->image.ceph_.rbd_aio_release(completion);
    request->done(request->image.check(result, request->action));
  }

  const RbdPool pool_;
  const Librbd& ceph_;
  rbd_image_t image_;
  const std::string path_;
  const std::string identity_;
};

}  // namespace

Status check_rbd(ssize_t result, std::string_view subject, std::string_view action) {
  if (result >= 0) return {};
  // Ceph returns ESHUTDOWN to a fenced client, and librbd returns EROFS once it has lost the lock.
  if (result == -ESHUTDOWN || result == -EROFS) {
    return fail(Fault::kIo, "{}: cannot {}: another host has taken the store over; unmount it here",
                subject, action);
  }
  return fail_errno(static_cast<int>(-result), subject, action);
}

Result<std::unique_ptr<RemoteImage>> open_rbd_image(const RbdPool& pool, const RbdName& name,
                                                    const std::string& path) {
  rbd_image_t image = nullptr;
  TRY(check_rbd(pool.ceph->rbd_open(pool.context.get(), name.image.c_str(), &image, nullptr), path,
                "open"));
  // The image's id, unlike its name, survives a rename. Only images of the old format have no id,
  // and lock() refuses those anyway.
  std::array<char, 128> id{};
  pool.ceph->rbd_get_id(image, id.data(), id.size() - 1);
  return std::make_unique<RbdImage>(
      pool, image, path,
      fmt::format("rbd {}/{}/{}", pool.ceph->rados_ioctx_get_id(pool.context.get()), name.space,
                  id.data()));
}

}  // namespace sphere
