#include <fmt/format.h>
#include <spdlog/spdlog.h>
#include <sys/mount.h>

#include <thread>

#include "cli/commands/commands.h"
#include "cli/control/client.h"
#include "cli/system/loop_devices.h"

namespace logstor::cli {
namespace {

using namespace std::chrono_literals;

constexpr auto kBusyTimeout = 2s;  // `losetup -d` lets go of the image a little after it returns.
constexpr auto kBusyRetry = 50ms;
constexpr auto kClosingTimeout = 10s;

Status unmount_when_free(const Mount& mount) {
  const auto deadline = std::chrono::steady_clock::now() + kBusyTimeout;
  Status status = unmount(mount);
  while (status.failed_with(Fault::kBusy) && std::chrono::steady_clock::now() < deadline) {
    std::this_thread::sleep_for(kBusyRetry);
    status = unmount(mount);
  }
  if (!status.failed_with(Fault::kBusy)) return status;
  const std::vector<std::string> devices = loop_devices_on(mount.directory + "/");
  if (devices.empty()) {
    return fail(Fault::kBusy, "{}: is busy; `fuser -vm {}` shows who is using it", mount.directory,
                mount.directory);
  }
  return fail(Fault::kBusy, "{}: is busy, held by {}; unmount what is on it, then `losetup -d {}`",
              mount.directory, fmt::join(devices, " and "), fmt::join(devices, " "));
}

// Unmounts the newest mount first, because it may lie on or inside an older one.
Status unmount_all_on(const std::vector<std::string>& loops) {
  const std::vector<BlockDevice> devices = devices_built_on(loops);
  std::vector<MountEntry> mounts = list_all_mounts();
  std::ranges::reverse(mounts);
  for (const MountEntry& mount : mounts) {
    if (std::ranges::none_of(devices, [&](const BlockDevice& each) { return is_on(mount, each); }))
      continue;
    // Unmounting one of its propagation peers may have removed this mount already.
    if (std::ranges::count(list_all_mounts(), mount.id, &MountEntry::id) == 0) continue;
    if (!open_mount(mount)) {
      return fail(Fault::kBusy, "{}: is covered by another mount; unmount that first",
                  mount.directory);
    }
    if (::umount2(mount.directory.c_str(), UMOUNT_NOFOLLOW) != 0)
      return sphere::fail_errno(errno, mount.directory, "unmount");
  }
  return {};
}

Status release_images(const Mount& mount) {
  const std::string images = mount.directory + "/";
  TRY(unmount_all_on(loop_devices_on(images)));
  for (const std::string& device : loop_devices_on(images)) {
    const Status detached = LoopDevice::detach(device);
    // A failure counts only if the device is still there. One that `mount -o loop` set up detaches
    // itself, and one whose daemon has died cannot be flushed.
    if (std::ranges::count(loop_devices_on(images), device) != 0) TRY(detached);
  }
  return {};
}

// Asks the daemon to report the outcome of closing the store, and returns once it has agreed.
Result<Channel> subscribe(const Mount& mount) {
  Channel daemon = TRY(connect_to(mount));
  std::ignore = daemon.send({{"command", "await-exit"}});  // A refusal comes as the reply.
  bool promised = false;
  const Result<Json> reply = daemon.receive_outcome(
      [&](auto...) -> Status {
        promised = true;
        return fail(Fault::kBusy, "the rest comes later");
      },
      [](Channel::Timeout silence) { return silence < kAnswerTimeout ? Status() : no_answer(); });
  if (promised) return daemon;
  TRY(sphere::within(mount.directory, reply));
  return fail(Fault::kInvalid, "{}: the daemon's answer is malformed", mount.directory);
}

Status await_exit(Channel& daemon) {
  bool is_closing = false;
  const Result<Json> closed = daemon.receive_outcome(
      [&](std::string_view stage, auto...) {
        is_closing = is_closing || stage == "closing";
        return Status();
      },
      [&](Channel::Timeout silence) {
        return is_closing || silence < kClosingTimeout ? Status() : no_answer();
      });
  if (closed.failed_with(Fault::kBusy)) {
    return fail(Fault::kBusy,
                "is unmounted, but a bind mount or another mount namespace keeps the store open");
  }
  TRY(closed);
  return {};
}

}  // namespace

Status unmount(const std::string& directory, bool recursive) {
  const std::optional<Mount> mount = mount_at(TRY(real_path(directory)));
  if (!mount) return fail(Fault::kInvalid, "{}: no store is mounted here", directory);
  if (recursive) TRY(release_images(*mount));
  Result<Channel> daemon = subscribe(*mount);
  // A daemon that is suspended does not answer (kBusy), and is_dead() would hang on its mount.
  if (!daemon && !daemon.failed_with(Fault::kBusy) && is_dead(*mount)) {
    spdlog::warn("{}: its daemon had died; the next mount will recover the store", directory);
    return unmount_when_free(*mount);
  }
  if (!daemon) return Failure(daemon.error());
  TRY(unmount_when_free(*mount));
  return sphere::within(directory, await_exit(*daemon));
}

}  // namespace logstor::cli
