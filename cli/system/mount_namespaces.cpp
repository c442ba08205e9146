#include "cli/system/mount_namespaces.h"

#include <fcntl.h>
#include <sched.h>
#include <sys/stat.h>

#include <set>

#include "cli/system/processes.h"

namespace logstor::cli {

void in_each_mount_namespace(const std::function<void(const std::vector<MountEntry>&)>& visit) {
  visit(list_all_mounts());

  // Another namespace may have no /proc, or that of other processes, so this one's is kept open.
  const sphere::Descriptor proc(::open("/proc", O_PATH | O_CLOEXEC));
  const sphere::Descriptor root(::open("/", O_PATH | O_CLOEXEC));
  const sphere::Descriptor home(::open("/proc/self/ns/mnt", O_RDONLY | O_CLOEXEC));
  struct stat info {};
  if (!proc || !root || ::fstat(home.get(), &info) != 0) return;
  const std::vector<pid_t> processes = list_processes();
  // Leave only if there is a way back.
  if (::setns(home.get(), CLONE_NEWNS) != 0) return;

  std::set<ino_t> seen{info.st_ino};
  for (const pid_t process : processes) {
    const sphere::Descriptor other(
        ::openat(proc.get(), fmt::format("{}/ns/mnt", process).c_str(), O_RDONLY | O_CLOEXEC));
    if (other && ::fstat(other.get(), &info) == 0 && seen.insert(info.st_ino).second &&
        ::setns(other.get(), CLONE_NEWNS) == 0 && ::fchdir(proc.get()) == 0) {
      visit(list_all_mounts("self/mountinfo"));
    }
  }
  // setns() also moves the root directory, which undoes a chroot.
  INVARIANT(::setns(home.get(), CLONE_NEWNS) == 0 && ::fchdir(root.get()) == 0 &&
            ::chroot(".") == 0);
}

}  // namespace logstor::cli
