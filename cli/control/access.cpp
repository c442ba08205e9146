#include "cli/control/access.h"

#include <fcntl.h>
#include <grp.h>
#include <poll.h>
#include <sys/socket.h>
#include <sys/stat.h>

#include <charconv>

#include "cli/system/processes.h"

namespace logstor::cli {
namespace {

#ifdef SO_PEERPIDFD
constexpr int kPeerPidfd = SO_PEERPIDFD;
#else
constexpr int kPeerPidfd = 77;  // The kernel may be newer than its headers.
#endif

std::vector<gid_t> supplementary_groups(int socket) {
  socklen_t size = 0;
  ::getsockopt(socket, SOL_SOCKET, SO_PEERGROUPS, nullptr, &size);  // This only sets `size`.
  std::vector<gid_t> groups(size / sizeof(gid_t));
  if (::getsockopt(socket, SOL_SOCKET, SO_PEERGROUPS, groups.data(), &size) != 0) groups.clear();
  return groups;
}

// /proc may belong to another PID namespace, in which the same numbers mean other processes.
bool proc_has_our_ids() { return real_path("/proc/self") == fmt::format("/proc/{}", ::getpid()); }

bool has_ended(const Peer& peer) {
  pollfd exit{peer.handle.get(), POLLIN, 0};
  return peer.handle && ::poll(&exit, 1, 0) != 0;
}

}  // namespace

Result<Peer> Peer::of(int socket) {
  ucred credentials{};
  socklen_t size = sizeof(credentials);
  if (::getsockopt(socket, SOL_SOCKET, SO_PEERCRED, &credentials, &size) != 0)
    return sphere::fail_errno(errno, "the control socket", "identify the other end");
  Peer peer{credentials.uid, supplementary_groups(socket), credentials.pid, {}};
  peer.groups.push_back(credentials.gid);
  int pidfd = -1;
  size = sizeof(pidfd);
  if (::getsockopt(socket, SOL_SOCKET, kPeerPidfd, &pidfd, &size) == 0) {
    peer.handle = sphere::Descriptor(pidfd);
  } else if (errno != ENOPROTOOPT) {
    peer.process = 0;
  }
  return peer;
}

Access evident_access(const Peer& peer, const Mount& mount) {
  if (!is_root_or_owner(peer, mount) || peer.process == 0 || !proc_has_our_ids() ||
      (peer.user == 0 && overrides_permissions(peer.process) != true)) {
    return Access::kNone;
  }
  Access access = Access::kNone;
  const std::vector<MountEntry> table =
      list_all_mounts(fmt::format("/proc/{}/mountinfo", peer.process));
  for (const MountEntry& entry : table) {
    if (entry.device == mount.device && entry.root == "/" && !is_covered(entry, table))
      access = std::max(access, entry.is_read_only_view ? Access::kRead : Access::kFull);
  }
  return has_ended(peer) ? Access::kNone : access;
}

bool is_evidently_powerless_root(const Peer& peer) {
  return peer.user == 0 && peer.process != 0 && proc_has_our_ids() &&
         overrides_permissions(peer.process) == false;
}

ProofFile::ProofFile(const std::string& config_path, const Config& config)
    : is_config_(sphere::is_rbd_path(config.store.log_path)),
      path_(is_config_ ? config_path : config.store.log_path) {}

sphere::Descriptor ProofFile::open() const {
  constexpr int kFlags = O_CLOEXEC | O_NONBLOCK | O_NOCTTY;
  sphere::Descriptor file(::open(path_.c_str(), O_RDWR | kFlags));
  return file ? std::move(file) : sphere::Descriptor(::open(path_.c_str(), O_RDONLY | kFlags));
}

Access ProofFile::access_proven_by(const sphere::Descriptor& shown) const {
  // The descriptor could be of a filesystem that hangs, so that filesystem is not consulted.
  struct statx theirs {};
  struct statx ours {};
  if (!shown ||
      ::statx(shown.get(), "", AT_EMPTY_PATH | AT_STATX_DONT_SYNC, STATX_INO, &theirs) != 0 ||
      ::statx(AT_FDCWD, path_.c_str(), AT_STATX_DONT_SYNC, STATX_INO, &ours) != 0 ||
      std::tie(theirs.stx_dev_major, theirs.stx_dev_minor, theirs.stx_ino) !=
          std::tie(ours.stx_dev_major, ours.stx_dev_minor, ours.stx_ino)) {
    return Access::kNone;
  }
  // O_PATH needs no permission on the file, and anyone may be allowed to read a config.
  const int mode = ::fcntl(shown.get(), F_GETFL) & (O_ACCMODE | O_PATH);
  if (mode == O_RDWR) return Access::kFull;
  return mode == O_RDONLY && !is_config_ ? Access::kRead : Access::kNone;
}

Result<gid_t> find_group(const std::string& name) {
  gid_t number = 0;
  const char* const end = name.data() + name.size();
  if (const auto [stop, error] = std::from_chars(name.data(), end, number);
      error == std::errc() && stop == end) {
    return number;
  }
  group entry{};
  group* found = nullptr;
  std::vector<char> buffer(4 * kKiB);
  while (::getgrnam_r(name.c_str(), &entry, buffer.data(), buffer.size(), &found) == ERANGE)
    buffer.resize(2 * buffer.size());
  if (found == nullptr) return fail(Fault::kNotFound, "there is no group \"{}\"", name);
  return found->gr_gid;
}

}  // namespace logstor::cli
