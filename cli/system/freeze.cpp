#include "cli/system/freeze.h"

#include <fcntl.h>
#include <linux/fs.h>
#include <poll.h>
#include <sys/ioctl.h>
#include <sys/socket.h>
#include <sys/wait.h>

#include <csignal>
#include <map>

#include "cli/system/child_process.h"
#include "cli/system/loop_devices.h"
#include "cli/system/loop_search.h"

namespace logstor::cli {
namespace {

// The guard process thaws after this long, in case the command is stopped, as by Ctrl-Z.
constexpr int kLongestFreezeMs = 30'000;

struct OpenFilesystem {
  std::string directory;
  sphere::Descriptor handle;
};

Result<std::vector<OpenFilesystem>> open_filesystems(const Mount& store, const std::string& image) {
  std::map<std::string, OpenFilesystem> by_device;
  const std::vector<MountEntry> mounts = list_all_mounts();
  for (const BlockDevice& device : devices_built_on(loop_devices_of(store, image))) {
    bool is_mounted = false;
    for (const MountEntry& mount : mounts) {
      if (!is_on(mount, device)) continue;
      is_mounted = true;
      OpenFilesystem& known = by_device[mount.device];
      if (!known.handle) known = {mount.directory, open_mount(mount)};
    }
    if (!is_mounted && device.is_topmost && is_claimed(device.path)) {
      return fail(Fault::kBusy,
                  "{}: is in use, but not mounted in this namespace, so it cannot be frozen",
                  device.path);
    }
  }
  std::vector<OpenFilesystem> filesystems;
  for (auto& [device, each] : by_device) {
    if (!each.handle) {
      return fail(Fault::kDenied,
                  "{}: cannot be frozen, as it is covered by another mount or closed to you",
                  each.directory);
    }
    filesystems.push_back(std::move(each));
  }
  return filesystems;
}

// Thaws the filesystems. Returns false if any of them was no longer frozen.
bool thaw(std::span<const OpenFilesystem> filesystems) {
  bool were_frozen = true;
  for (const OpenFilesystem& each : filesystems)
    were_frozen &= ::ioctl(each.handle.get(), FITHAW, 0) == 0;
  return were_frozen;
}

struct FreezeReport {
  size_t frozen = 0;
  int error = 0;  // The errno of the first filesystem that could not be frozen.
};

[[noreturn]] void keep_frozen(std::span<const OpenFilesystem> filesystems, int command) {
  sigset_t all;
  ::sigfillset(&all);
  ::sigprocmask(SIG_SETMASK, &all, nullptr);
  ::setsid();
  rename_process("thaw-guard");
  FreezeReport report;
  while (report.frozen < filesystems.size() && report.error == 0) {
    if (::ioctl(filesystems[report.frozen].handle.get(), FIFREEZE, 0) == 0) {
      ++report.frozen;
    } else {
      report.error = errno;
    }
  }
  ::send(command, &report, sizeof(report), MSG_NOSIGNAL);
  pollfd wanted{command, POLLIN, 0};
  const bool was_in_time = ::poll(&wanted, 1, kLongestFreezeMs) > 0;
  std::_Exit(thaw(filesystems.first(report.frozen)) && was_in_time ? EXIT_SUCCESS : EXIT_FAILURE);
}

}  // namespace

Result<size_t> while_frozen(const Mount& store, const std::string& image,
                            const std::function<void()>& action) {
  const std::vector<OpenFilesystem> filesystems = TRY(open_filesystems(store, image));
  std::array<int, 2> ends{};
  if (::socketpair(AF_UNIX, SOCK_SEQPACKET | SOCK_CLOEXEC, 0, ends.data()) != 0)
    return sphere::fail_errno(errno, image, "prepare to freeze");
  sphere::Descriptor to_guard(ends[0]);
  sphere::Descriptor to_command(ends[1]);
  std::ignore = std::signal(SIGCHLD, SIG_DFL);  // Or the guard's exit code would be lost.
  const pid_t guard = ::fork();
  if (guard < 0) return sphere::fail_errno(errno, image, "prepare to freeze");
  (guard == 0 ? to_guard : to_command) = {};
  if (guard == 0) keep_frozen(filesystems, to_command.get());

  FreezeReport report;
  const bool has_reported = ::recv(to_guard.get(), &report, sizeof(report), 0) == sizeof(report);
  if (has_reported && report.error == 0) action();
  to_guard = {};
  int status = 0;
  ::waitpid(guard, &status, 0);
  if (!WIFEXITED(status))
    thaw(std::span(filesystems).first(has_reported ? report.frozen : filesystems.size()));

  if (report.error == EBUSY) {
    return fail(Fault::kBusy, "{}: is frozen already; wait, or thaw it with `fsfreeze -u`",
                filesystems[report.frozen].directory);
  }
  if (report.error != 0)
    return sphere::fail_errno(report.error, filesystems[report.frozen].directory, "freeze");
  if (status != 0)
    return fail(Fault::kIo, "{}: its filesystems may have been thawed too early", image);
  return filesystems.size();
}

}  // namespace logstor::cli
