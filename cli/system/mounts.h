// The machine's mounts, those of logstorfs above all. Only open_mount() and is_dead() call into
// a mount, so the rest work on one that is dead, hung or another user's.
#pragma once

#include <sys/types.h>

#include <string>
#include <vector>

#include "core/base/vocabulary.h"
#include "store/base/descriptor.h"

namespace logstor::cli {

struct Mount {
  std::string directory;
  std::string config;
  std::string device;  // "MAJOR:MINOR"
  uid_t owner;
};

// A mount of any kind.
struct MountEntry {
  std::string id;
  std::string device;  // "MAJOR:MINOR"
  std::string root;
  std::string directory;
  std::string type;
  std::string source;
  std::string options;
};
std::vector<MountEntry> list_all_mounts();
// Nothing, if a later mount covers it.
sphere::Descriptor open_mount(const MountEntry& mount);

// Absolute, with no links.
Result<std::string> real_path(const std::string& path);

// In the order in which they were mounted.
std::vector<Mount> list_mounts();
std::optional<Mount> parse_mountinfo_line(const std::string& line);
// `folder` is a real path.
std::optional<Mount> mount_at(const std::string& directory);

// Whether its daemon has gone.
bool is_dead(const Mount& mount);

// Fails with kBusy if the tree is in use.
Status unmount(const Mount& mount);
// Takes the mount out of sight even if it is in use.
Status unmount_lazily(const Mount& mount);

}  // namespace logstor::cli
