#include <fmt/format.h>
#include <spdlog/spdlog.h>
#include <sys/mount.h>

#include <ranges>
#include <thread>

#include "cli/commands/commands.h"
#include "cli/control/client.h"
#include "cli/system/loop_devices.h"
#include "cli/system/loop_search.h"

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
  const std::vector<std::string> devices = loop_devices_on(mount);
  if (devices.empty()) {
    return fail(Fault::kBusy, "{}: is busy; `fuser -vm {}` shows who is using it", mount.directory,
                mount.directory);
  }
  return fail(Fault::kBusy, "{}: is busy, held by {}; unmount what is on it, then `losetup -d {}`",
              mount.directory, fmt::join(devices, " and "), fmt::join(devices, " "));
}

// What `unmount -R` has done so far, such as "detached /dev/loop0".
using Steps = std::vector<std::string>;

// Unmounts the newest mount first, because it may lie on or inside an older one.
Status unmount_all_on(const std::vector<std::string>& loops, Steps& done) {
  const std::vector<MountEntry> mounts = mounts_on(devices_built_on(loops), list_all_mounts());
  for (const MountEntry& mount : mounts | std::views::reverse) {
    // Unmounting one of its propagation peers may have removed this mount already.
    if (std::ranges::count(list_all_mounts(), mount.id, &MountEntry::id) != 0) {
      if (!open_mount(mount)) {
        return fail(Fault::kBusy, "{}: is covered by another mount; unmount that first",
                    mount.directory);
      }
      if (::umount2(mount.directory.c_str(), UMOUNT_NOFOLLOW) != 0)
        return sphere::fail_errno(errno, mount.directory, "unmount");
    }
    done.push_back("unmounted " + mount.directory);
  }
  return {};
}

Status release_images(const Mount& mount, Steps& done) {
  const std::vector<std::string> loops = loop_devices_on(mount);
  std::vector<std::string> attachments;
  std::ranges::transform(loops, std::back_inserter(attachments), attachment_of);
  TRY(unmount_all_on(loops, done));
  for (size_t index = 0; index < loops.size(); ++index) {
    // A device that `mount -o loop` set up detaches itself, and may then be given to someone else.
    const auto is_attached = [&] {
      return !attachments[index].empty() && attachment_of(loops[index]) == attachments[index];
    };
    // A failure counts only if the device is still there. One whose daemon has died cannot be
    // flushed.
    const Status detached = is_attached() ? LoopDevice::detach(loops[index]) : Status();
    if (is_attached()) TRY(detached);
    done.push_back("detached " + loops[index]);
  }
  return {};
}

Status take_down(const Mount& mount, bool recursive) {
  Steps done;
  Status status = recursive ? release_images(mount, done) : Status();
  if (status) status = unmount_when_free(mount);
  if (status || !recursive) return status;
  status.error().message +=
      done.empty() ? ". Nothing was unmounted or detached"
                   : fmt::format(". Before that, this command {}; the store is still mounted",
                                 fmt::join(done, ", "));
  return status;
}

Status await_exit(const Mount& mount, Channel& daemon) {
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
    const std::vector<std::string> devices = loop_devices_on(mount);
    return fail(Fault::kBusy,
                "is unmounted, but a bind mount or another mount namespace keeps the store open{}",
                devices.empty() ? "" : fmt::format(" (attached: {})", fmt::join(devices, ", ")));
  }
  TRY(closed);
  return {};
}

}  // namespace

Status unmount(const std::string& directory, bool recursive) {
  const std::optional<Mount> mount = mount_at(TRY(real_path(directory)));
  if (!mount) return fail(Fault::kInvalid, "{}: no store is mounted here", directory);
  // This comes first, so that a caller whom the daemon refuses changes nothing.
  Result<Channel> daemon = subscribe_to_exit(*mount);
  // A daemon that is suspended does not answer (kBusy), and is_dead() would wait for it in vain.
  if (!daemon && !daemon.failed_with(Fault::kBusy) && is_dead(*mount) == true) {
    spdlog::warn("{}: its daemon had died; the next mount will recover the store", directory);
    return take_down(*mount, recursive);
  }
  if (!daemon) return Failure(daemon.error());
  TRY(take_down(*mount, recursive));
  return sphere::within(directory, await_exit(*mount, *daemon));
}

}  // namespace logstor::cli
