#include "cli/system/teardown.h"

#include <fcntl.h>
#include <linux/fs.h>
#include <sys/ioctl.h>
#include <sys/mount.h>

#include <ranges>
#include <set>
#include <thread>

#include "cli/system/loop_devices.h"
#include "cli/system/loop_search.h"
#include "cli/system/mount_namespaces.h"

namespace logstor::cli {
namespace {

constexpr auto kUnmountPatience = std::chrono::seconds(5);
constexpr auto kUnmountRetry = std::chrono::milliseconds(100);

// XFS_IOC_GOINGDOWN, which ext4 and F2FS have adopted. With no flag, it writes everything out
// first.
constexpr unsigned long kShutDownRequest = _IOR('X', 125, uint32_t);
constexpr std::array<std::string_view, 5> kCanShutDown{"ext2", "ext3", "ext4", "xfs", "f2fs"};

class Teardown {
 public:
  using Tell = std::function<void(const std::string&)>;

  Teardown(const Mount& store, const Tell& tell) : store_(store), tell_(tell) {
    for (const std::string& loop : loop_devices_depending_on(store))
      loops_.push_back({loop, attachment_of(loop), devices_built_on({loop})});
  }

  void run() {
    if (!loops_.empty()) {
      in_each_namespace([&](const Mounts& mounts) { thaw_and_sync(mounts); });
      const auto deadline = std::chrono::steady_clock::now() + kUnmountPatience;
      while (!unmount_all() && std::chrono::steady_clock::now() < deadline)
        std::this_thread::sleep_for(kUnmountRetry);
      sync_unreachable();
      in_each_namespace([&](const Mounts& mounts) { shut_down(mounts); });
      flush_devices();
    }
    sync_tree();
  }

 private:
  using Mounts = std::vector<MountEntry>;

  struct Loop {
    std::string name;
    std::string attachment;
    std::vector<BlockDevice> devices;  // Itself, and then those that are built on it.
  };

  // Returns the devices, lowest first. A loop device may detach itself when its filesystem is
  // unmounted, and then be given to someone else, so each use of the list needs a new one.
  std::vector<BlockDevice> devices() const {
    std::vector<BlockDevice> all;
    for (const Loop& loop : loops_) {
      if (!loop.attachment.empty() && attachment_of(loop.name) == loop.attachment)
        all.insert(all.end(), loop.devices.begin(), loop.devices.end());
    }
    return all;
  }

  // Calls `visit` in each namespace with the mounts of the devices, the newest first, because a
  // mount may lie on or inside an older one.
  void in_each_namespace(const std::function<void(const Mounts&)>& visit) const {
    in_each_mount_namespace([&](const Mounts& table) {
      Mounts mounts = mounts_on(devices(), table);
      std::ranges::reverse(mounts);
      visit(mounts);
    });
  }

  void tell_errno(const std::string& subject, const char* action) const {
    tell_(sphere::fail_errno(errno, subject, action).value().message);
  }

  void thaw_and_sync(const Mounts& mounts) const {
    // A frozen filesystem would stay on its device after an unmount, and its writers would hang.
    for (const MountEntry& mount : mounts | std::views::reverse) {
      if (const sphere::Descriptor root = open_mount(mount)) ::ioctl(root.get(), FITHAW, 0);
    }
    for (const MountEntry& mount : mounts) {
      const sphere::Descriptor root = open_mount(mount);
      if (root && ::syncfs(root.get()) != 0) tell_errno(mount.directory, "sync");
    }
  }

  // Returns whether no filesystem is left.
  bool unmount_all() {
    bool is_any_left = false;
    reachable_.clear();
    in_each_namespace([&](const Mounts& mounts) {
      for (const MountEntry& mount : mounts) {
        const bool is_reachable = static_cast<bool>(open_mount(mount));
        if (is_reachable && ::umount2(mount.directory.c_str(), UMOUNT_NOFOLLOW) == 0) {
          tell_(fmt::format("{}: unmounted", mount.directory));
          continue;
        }
        is_any_left = true;
        if (is_reachable) reachable_.push_back(mount);
      }
    });
    return !is_any_left && std::ranges::none_of(devices(), holds_filesystem);
  }

  static bool holds_filesystem(const BlockDevice& device) {
    return device.is_topmost && is_claimed(device.path);
  }

  // A filesystem is out of reach if it is covered by another mount, was unmounted lazily, or is
  // mounted in a namespace that no process is in.
  void sync_unreachable() const {
    // Only root can find out whether a device is in use.
    bool needs_sync = ::geteuid() != 0;
    for (const BlockDevice& device : devices()) {
      if (!holds_filesystem(device) || !mounts_on({device}, reachable_).empty()) continue;
      tell_(fmt::format("{}: is in use, and no mount of it is in reach; syncing all filesystems",
                        device.path));
      needs_sync = true;
    }
    if (!needs_sync) return;
    // Syncing one filesystem dirties another, if that holds the file of its loop device.
    ::sync();
    if (loops_.size() > 1) ::sync();
  }

  void shut_down(const Mounts& mounts) {
    for (const MountEntry& mount : mounts) {
      const sphere::Descriptor root = open_mount(mount);
      if (!root || !finished_.insert(mount.device).second) continue;
      if (::syncfs(root.get()) != 0) {
        tell_errno(mount.directory, "sync");
        continue;
      }
      // A filesystem on a mirror may outlive the leg that is in this store.
      uint32_t flags = 0;
      const bool is_shut_down = std::ranges::count(kCanShutDown, mount.type) != 0 &&
                                !spans_other_devices(devices()) &&
                                ::ioctl(root.get(), kShutDownRequest, &flags) == 0;
      tell_(fmt::format("{}: cannot be unmounted; it was synced, and later writes to it {}",
                        mount.directory, is_shut_down ? "will fail" : "will be lost"));
    }
  }

  // For what was written to a device directly, through its page cache.
  void flush_devices() const {
    const std::vector<BlockDevice> all = devices();
    for (const BlockDevice& device : all | std::views::reverse) {
      const sphere::Descriptor handle(::open(device.path.c_str(), O_RDONLY | O_CLOEXEC));
      if (handle && ::fsync(handle.get()) != 0) tell_errno(device.path, "flush");
    }
  }

  // For what was written to a file in objects/ through a shared mapping.
  void sync_tree() const {
    for (const MountEntry& mount : list_all_mounts()) {
      if (mount.device != store_.device) continue;
      const sphere::Descriptor root = open_mount(mount);
      if (!root) continue;
      if (::syncfs(root.get()) != 0) tell_errno(mount.directory, "sync");
      return;
    }
  }

  const Mount& store_;
  const Tell& tell_;
  std::vector<Loop> loops_;
  Mounts reachable_;                // The mounts that could be opened, but not unmounted.
  std::set<std::string> finished_;  // The filesystems that shut_down() has met, by device number.
};

}  // namespace

void tear_down_filesystems(const Mount& store,
                           const std::function<void(const std::string&)>& tell) {
  Teardown(store, tell).run();
}

}  // namespace logstor::cli
