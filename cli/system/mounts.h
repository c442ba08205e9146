// Lists mounts from /proc/self/mountinfo, and unmounts those of logstorfs. Only open_mount() and
// is_dead() send a request to the mounted filesystem, so the other functions also work on a mount
// that is dead, hung or another user's. The functions keep no state and need no lock. A mount table
// that cannot be read counts as empty.
#pragma once

#include <sys/types.h>

#include <string>
#include <vector>

#include "core/base/vocabulary.h"
#include "store/base/descriptor.h"

namespace logstor::cli {

// A mount of a logstorfs store. `config` is the path of the store's config file.
struct Mount {
  std::string directory;
  std::string config;
  std::string device;  // "MAJOR:MINOR"
  uid_t owner;         // The user who mounted it.
};

// A mount of any filesystem type: one line of mountinfo.
struct MountEntry {
  std::string id;
  std::string parent;     // The id of the mount that it lies on.
  std::string device;     // "MAJOR:MINOR"
  std::string root;       // Which directory of the filesystem is mounted, usually "/".
  std::string directory;  // The mount point.
  std::string type;
  std::string source;
  std::string options;     // The filesystem's own options, not the per-mount ones.
  bool is_read_only_view;  // The mount is read-only, although the filesystem is not.
};
// `table` is the path of a process's mountinfo.
std::vector<MountEntry> list_all_mounts(const std::string& table = "/proc/self/mountinfo");
// Returns nullopt if the line is malformed.
std::optional<MountEntry> parse_mount_entry(const std::string& line);
// Returns a device number as "MAJOR:MINOR".
std::string device_text(dev_t device);
// Returns whether another mount of `table` lies on the mount's directory, or on one above it.
bool is_covered(const MountEntry& mount, const std::vector<MountEntry>& table);
// Returns the mount of `table` that an absolute path without symbolic links leads into, or null.
const MountEntry* mount_holding(const std::string& path, const std::vector<MountEntry>& table);
// If such a path lies in the store's mount or in a bind mount of any part of it, returns its path
// in the store's tree, such as "clones/a.img".
std::optional<std::string> path_in_tree(const Mount& store, const std::string& path,
                                        const std::vector<MountEntry>& table);
// Opens the mount's root. Returns an empty Descriptor if that fails, or if a later mount covers it.
sphere::Descriptor open_mount(const MountEntry& mount);

// Returns `path` as an absolute path without symbolic links. Fails with the system error, such as
// kNotFound.
Result<std::string> real_path(const std::string& path);

// Returns the logstorfs mounts, in the order in which they were mounted.
std::vector<Mount> list_mounts();
// Returns nullopt unless the line describes a mount of the root of a logstorfs store.
std::optional<Mount> parse_mountinfo_line(const std::string& line);
// Returns the latest logstorfs mount on `directory`, or nullopt if there is none. `directory` must
// be a result of real_path().
std::optional<Mount> mount_at(const std::string& directory);

// Returns whether the mount has lost its daemon, or nullopt if the daemon has not answered within
// eight seconds. A mount that is closed to this user never counts as dead. This forks.
std::optional<bool> is_dead(const Mount& mount);

// Unmounts, through fusermount3 if this process lacks the privilege. Fails with kBusy if the mount
// is in use or fusermount3 fails, and with kDenied if the caller is neither root nor the mount's
// owner. Other system errors are passed on.
Status unmount(const Mount& mount);
// Like unmount(), but detaches the mount from its directory even if it is in use (MNT_DETACH).
Status unmount_lazily(const Mount& mount);

}  // namespace logstor::cli
