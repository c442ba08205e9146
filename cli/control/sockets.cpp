#include "cli/control/sockets.h"

#include <fcntl.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/un.h>

#include <boost/filesystem/operations.hpp>
#include <fstream>
#include <random>

namespace logstor::cli {
namespace {

struct SocketAddress {
  explicit SocketAddress(const std::string& name) {
    const size_t length = name.copy(address.sun_path, sizeof(address.sun_path) - 1);
    size = static_cast<socklen_t>(offsetof(sockaddr_un, sun_path) + length);
  }
  const sockaddr* get() const { return reinterpret_cast<const sockaddr*>(&address); }

  sockaddr_un address{AF_UNIX, {}};
  socklen_t size;
};

sphere::Descriptor new_socket() {
  return sphere::Descriptor(::socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC | SOCK_NONBLOCK, 0));
}

// With this in its name, no other process can bind a socket first. Nor can a daemon that is closing
// remove the file of the next mount to get its device number.
std::string random_suffix() {
  std::random_device random;
  return fmt::format("{:08x}{:08x}", random(), random());
}

std::string abstract_prefix(const Mount& mount) {
  return fmt::format("logstorfs/{}/", mount.device);
}

// /run/user/UID would not do, because it vanishes at logout and is closed to the monitoring group.
std::vector<std::string> socket_directories(const Mount& mount) {
  std::vector<std::string> directories;
  if (mount.owner == 0) directories.emplace_back("/run/logstorfs-control");
  directories.push_back(fmt::format("/tmp/.logstorfs-{}", mount.owner));
  return directories;
}

bool only_owner_can_write(const std::string& directory, const Mount& mount) {
  struct stat info {};
  return ::lstat(directory.c_str(), &info) == 0 && S_ISDIR(info.st_mode) &&
         info.st_uid == mount.owner && (info.st_mode & (S_IWGRP | S_IWOTH)) == 0;
}

std::vector<std::string> socket_files_in(const std::string& directory, const Mount& mount) {
  std::vector<std::string> files;
  boost::system::error_code error;
  for (boost::filesystem::directory_iterator it(directory, error), end; !error && it != end;
       it.increment(error)) {
    if (it->path().filename().string().starts_with(mount.device + '-'))
      files.push_back(it->path().string());
  }
  return files;
}

Status prepare_socket_directory(const std::string& directory, const Mount& mount) {
  constexpr mode_t kMode = 0755;
  if (::mkdir(directory.c_str(), kMode) != 0 && errno != EEXIST)
    return sphere::fail_errno(errno, directory, "create");
  if (!only_owner_can_write(directory, mount))
    return fail(Fault::kDenied, "{}: is not a folder that only you can write to", directory);
  ::chmod(directory.c_str(), kMode);  // Whatever the umask is.
  for (const std::string& stale : socket_files_in(directory, mount)) ::unlink(stale.c_str());
  return {};
}

}  // namespace

Result<Listener> Listener::open(std::string name) {
  const SocketAddress address(name);
  const std::string subject = is_abstract(name) ? "the control socket" : name;
  Listener self(new_socket(), std::move(name));
  if (!self.socket_ || ::bind(self.descriptor(), address.get(), address.size) != 0 ||
      (!is_abstract(self.name_) && ::chmod(self.name_.c_str(), DEFFILEMODE) != 0) ||
      ::listen(self.descriptor(), SOMAXCONN) != 0) {
    return sphere::fail_errno(errno, subject, "listen");
  }
  return self;
}

Result<Listener> Listener::in_directory(const Mount& mount) {
  const auto listen_in = [&](const std::string& directory) -> Result<Listener> {
    TRY(prepare_socket_directory(directory, mount));
    return open(fmt::format("{}/{}-{}", directory, mount.device, random_suffix()));
  };
  Error last{};
  for (const std::string& directory : socket_directories(mount)) {
    Result<Listener> listener = listen_in(directory);
    if (listener) return listener;
    last = listener.error();
  }
  return Failure(last);
}

Result<Listener> Listener::abstract(const Mount& mount) {
  return open('\0' + abstract_prefix(mount) + random_suffix());
}

Listener::~Listener() {
  if (socket_ && !is_abstract(name_)) ::unlink(name_.c_str());
}

std::vector<std::string> find_control_sockets(const Mount& mount) {
  std::vector<std::string> names;
  for (const std::string& directory : socket_directories(mount)) {
    if (only_owner_can_write(directory, mount))
      std::ranges::copy(socket_files_in(directory, mount), std::back_inserter(names));
  }
  const std::string marker = " @" + abstract_prefix(mount);
  std::ifstream sockets("/proc/net/unix");
  for (std::string line; std::getline(sockets, line);) {
    const size_t at = line.find(marker);
    if (at == std::string::npos) continue;
    // Each connection is listed under its listener's name.
    std::string name = '\0' + line.substr(at + 2);
    if (std::ranges::count(names, name) == 0) names.push_back(std::move(name));
  }
  return names;
}

sphere::Descriptor connect_at_once(const std::string& name) {
  const SocketAddress address(name);
  // Not blocking, because anyone can listen under an abstract name and never accept.
  sphere::Descriptor socket = new_socket();
  if (!socket || ::connect(socket.get(), address.get(), address.size) != 0) return {};
  ::fcntl(socket.get(), F_SETFL, 0);
  return socket;
}

}  // namespace logstor::cli
