// Decides what the process at the other end of a control socket may do with a store.
//
// A user id alone shows nothing: root in a container has id 0 too, and may share a network
// namespace with the daemon. So besides being root or the mount's owner, a caller must have access
// to the store without the daemon's help. That is established in one of two ways:
//
// - It is evident from /proc. The caller has the store's tree in its mount namespace, under no
//   other mount, and root also has its capabilities. The commands of release 0.1.0 get in this way.
// - The caller proves it, by passing a descriptor of the store's log that it has opened itself. If
//   the log is on Ceph, the config stands in for it.
//
// The functions keep no state and need no lock. None of them sends a request to the store's mount.
#pragma once

#include "cli/system/mounts.h"
#include "core/config/config.h"

namespace logstor::cli {

// Each level includes those before it.
enum class Access {
  kNone,
  kStatus,  // The monitoring group has this.
  kRead,    // Commands that change nothing. A read-only view of the store gives this.
  kFull,
};

// The process at the other end of a socket, as it was when it connected or began to listen.
struct Peer {
  // Fails with the system error.
  static Result<Peer> of(int socket);

  uid_t user;
  std::vector<gid_t> groups;
  pid_t process;  // Zero if it has ended, or is outside this process's PID namespace.
  // A pidfd, which shows whether `process` still means the same process. Linux 6.5 and later give
  // one.
  sphere::Descriptor handle;
};

inline bool is_root_or_owner(const Peer& peer, const Mount& mount) {
  return peer.user == 0 || peer.user == mount.owner;
}
// Returns the access that /proc shows the peer to have.
Access evident_access(const Peer& peer, const Mount& mount);
// Returns whether /proc shows the peer to be root without its capabilities. Such a process owns
// root's files and directories, but cannot have mounted anything.
bool is_evidently_powerless_root(const Peer& peer);

// The file whose descriptor proves access to a store.
class ProofFile {
 public:
  // `config` is what was loaded from `config_path`.
  ProofFile(const std::string& config_path, const Config& config);

  const std::string& path() const { return path_; }
  // For a command. Opens the file with as much access as this process has, or returns an empty
  // Descriptor.
  sphere::Descriptor open() const;
  // For the daemon. Returns the access that `shown` proves. It may be any descriptor, or none.
  Access access_proven_by(const sphere::Descriptor& shown) const;

 private:
  bool is_config_;
  std::string path_;
};

// Returns the id of a group that is given by name or by number. Fails with kNotFound.
Result<gid_t> find_group(const std::string& name);

}  // namespace logstor::cli
