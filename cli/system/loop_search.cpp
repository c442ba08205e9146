#include "cli/system/loop_search.h"

#include <fcntl.h>
#include <linux/loop.h>
#include <spdlog/spdlog.h>
#include <sys/ioctl.h>
#include <sys/stat.h>

#include <cstring>

#include "cli/system/child_process.h"
#include "cli/system/loop_devices.h"
#include "fuse/tree/inode_number.h"
#include "store/base/threads.h"

namespace logstor::cli {
namespace {

constexpr auto kLoopAnswerTimeout = std::chrono::seconds(3);
constexpr std::string_view kAnySnapshot = "snapshots/";

// What a loop device says about its file.
struct BackingFile {
  int error = ETIMEDOUT;  // The other members are valid only if this is zero.
  dev_t filesystem = 0;
  uint64_t inode = 0;
  dev_t block_device = 0;  // If the file is one.
};

struct AttachedLoop {
  std::string device;
  std::string path;  // Of its file, as sysfs shows it.
  BackingFile file{};
};

struct LoopAnswer {
  size_t index;
  BackingFile file;
};

BackingFile ask_for_backing_file(const std::string& device) {
  const sphere::Descriptor handle(::open(device.c_str(), O_RDONLY | O_CLOEXEC));
  loop_info64 info{};
  if (!handle || ::ioctl(handle.get(), LOOP_GET_STATUS64, &info) != 0) return {.error = errno};
  return {0, info.lo_device, info.lo_inode, info.lo_rdevice};
}

// Each device is asked on a thread of its own, so that one which hangs delays no other.
void send_backing_files(const std::vector<AttachedLoop>& loops, const Link& parent) {
  std::vector<std::thread> threads;
  threads.reserve(loops.size());
  for (size_t index = 0; index < loops.size(); ++index) {
    const auto answer = [&, index] {
      const LoopAnswer found{index, ask_for_backing_file(loops[index].device)};
      parent.send({reinterpret_cast<const char*>(&found), sizeof(found)});
    };
    if (Result<std::thread> thread = sphere::start_thread(answer)) {
      threads.push_back(std::move(*thread));
    } else {
      answer();
    }
  }
  for (std::thread& thread : threads) thread.join();
}

Status learn_backing_files(std::vector<AttachedLoop>& loops) {
  if (loops.empty()) return {};
  const std::unique_ptr<ChildProcess> child = TRY(ChildProcess::start(
      "loop-search", [&](const Link& parent) { send_backing_files(loops, parent); }));
  for (size_t count = 0; count < loops.size(); ++count) {
    const std::optional<std::string> message =
        TRY(child->link().receive(Link::Clock::now() + kLoopAnswerTimeout));
    if (!message) {
      const auto is_silent = [](const AttachedLoop& loop) { return loop.file.error == ETIMEDOUT; };
      return fail(Fault::kBusy, "{} does not say which file it has",
                  std::ranges::find_if(loops, is_silent)->device);
    }
    LoopAnswer answer{};
    std::memcpy(&answer, message->data(), sizeof(answer));
    loops[answer.index].file = answer.file;
  }
  return {};
}

std::vector<AttachedLoop> loops_in_sysfs() {
  std::vector<AttachedLoop> loops;
  for (const auto& [device, path] : list_loop_devices()) loops.push_back({device, path});
  return loops;
}

std::vector<AttachedLoop> examined_loops() {
  std::vector<AttachedLoop> loops = loops_in_sysfs();
  if (const Status learnt = learn_backing_files(loops); !learnt)
    spdlog::warn("{}; going by the path of that file instead", learnt.error().message);
  // ENXIO means that the device has just been detached.
  std::erase_if(loops, [](const AttachedLoop& loop) { return loop.file.error == ENXIO; });
  return loops;
}

// Keeps the devices on the store's files. For a device that has not named its file, `path` becomes
// the path in the tree.
std::vector<AttachedLoop> only_on(const Mount& mount, std::vector<AttachedLoop> loops) {
  const std::vector<MountEntry> table = list_all_mounts();
  std::vector<AttachedLoop> found;
  for (AttachedLoop& loop : loops) {
    if (loop.file.error == 0) {
      if (device_text(loop.file.filesystem) == mount.device) found.push_back(std::move(loop));
      continue;
    }
    const std::optional<std::string> path = path_in_tree(mount, loop.path, table);
    // A dead mount of another namespace can have the same path as this live one.
    if (!path || (loop.file.error == ENOTCONN && is_dead(mount) == false)) continue;
    found.push_back({std::move(loop.device), *path, loop.file});
  }
  return found;
}

std::vector<std::string> devices_of(const std::vector<AttachedLoop>& loops) {
  std::vector<std::string> devices;
  std::ranges::transform(loops, std::back_inserter(devices), &AttachedLoop::device);
  return devices;
}

bool is_snapshot(mounted::InodeNumber inode) {
  return !inode.is_in_objects() && inode.kind() == mounted::InodeNumber::Kind::kSnapshot;
}

bool depends_on(const AttachedLoop& loop, const BlockDevice& device,
                const std::vector<MountEntry>& table) {
  const BackingFile& file = loop.file;
  if (file.error == 0 && (device_text(file.filesystem) == device.number ||
                          device_text(file.block_device) == device.number)) {
    return true;
  }
  // Btrfs gives each subvolume a device number that appears nowhere else.
  const MountEntry* holder = mount_holding(loop.path, table);
  return holder != nullptr && (file.error != 0 || holder->type == "btrfs") &&
         is_on(*holder, device);
}

}  // namespace

std::vector<std::string> loop_devices_on(const Mount& mount) {
  return devices_of(only_on(mount, examined_loops()));
}

std::vector<std::string> loop_devices_of(const Mount& mount, const std::string& image) {
  std::vector<AttachedLoop> loops = only_on(mount, examined_loops());
  const bool any_snapshot = image == kAnySnapshot;
  std::optional<uint64_t> inode;
  // Only if the daemon has just answered, since stat() has no time limit.
  if (std::ranges::any_of(loops, [](const AttachedLoop& loop) { return loop.file.error == 0; })) {
    if (struct stat info{}; ::stat((mount.directory + '/' + image).c_str(), &info) == 0)
      inode = info.st_ino;
  }
  const auto matches = [&](const AttachedLoop& loop) {
    if (loop.file.error != 0)
      return any_snapshot ? loop.path.starts_with(kAnySnapshot) : loop.path == image;
    return any_snapshot ? is_snapshot(mounted::InodeNumber(loop.file.inode))
                        : loop.file.inode == inode;
  };
  std::erase_if(loops, std::not_fn(matches));
  return devices_of(loops);
}

std::vector<std::string> loop_devices_depending_on(const Mount& mount) {
  const std::vector<AttachedLoop> all = examined_loops();
  const std::vector<MountEntry> table = list_all_mounts();
  std::vector<std::string> found = devices_of(only_on(mount, all));
  for (size_t next = 0; next < found.size(); ++next) {
    for (const BlockDevice& device : devices_built_on({found[next]})) {
      for (const AttachedLoop& loop : all) {
        if (depends_on(loop, device, table) && std::ranges::count(found, loop.device) == 0)
          found.push_back(loop.device);
      }
    }
  }
  return found;
}

std::vector<std::string> loop_devices_by_path(const Mount& mount) {
  return devices_of(only_on(mount, loops_in_sysfs()));
}

}  // namespace logstor::cli
