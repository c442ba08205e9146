// Looks at other processes through /proc. The functions keep no state, need no lock, and treat
// whatever they may not read as absent.
#pragma once

#include <sys/types.h>

#include <optional>
#include <string>
#include <vector>

namespace logstor::cli {

std::vector<pid_t> list_processes();

// Returns whether the process can get past file permissions (CAP_DAC_OVERRIDE or CAP_SYS_ADMIN).
// Capabilities that it has only in a user namespace of its own do not count. Returns nullopt if
// /proc does not show the process.
std::optional<bool> overrides_permissions(pid_t process);

struct LockHolder {
  pid_t process;
  std::string command;  // Its arguments, joined by spaces.
  bool serves_a_mount;  // It has /dev/fuse open.
};
// Returns another process that holds a lock on one of these files. The paths must be absolute, with
// no symbolic links.
std::optional<LockHolder> find_lock_holder(const std::vector<std::string>& files);

}  // namespace logstor::cli
