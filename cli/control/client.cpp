#include "cli/control/client.h"

#include <fcntl.h>
#include <sys/socket.h>

#include <fstream>

namespace logstor::cli {

Result<Channel> connect_to(const Mount& mount) {
  const std::string marker = " @" + socket_prefix(mount.device);
  std::ifstream sockets("/proc/net/unix");
  for (std::string line; std::getline(sockets, line);) {
    const size_t at = line.find(marker);
    if (at == std::string::npos) continue;
    const SocketAddress address(line.substr(at + 2));
    // Not blocking, because anyone can listen under such a name and never accept.
    sphere::Descriptor socket(::socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC | SOCK_NONBLOCK, 0));
    if (!socket || ::connect(socket.get(), address.get(), address.size) != 0) continue;
    ::fcntl(socket.get(), F_SETFL, 0);
    Channel channel(std::move(socket));
    if (channel.peer_user() == mount.owner) return channel;
  }
  return fail(Fault::kNotFound, "{}: its daemon is gone; run `logstorfs mount {} {}` to recover",
              mount.folder, mount.config, mount.folder);
}

Result<Json> ask(const Mount& mount, const Json& request, const Progress& progress) {
  Channel channel = TRY(connect_to(mount));
  // A daemon that refuses the caller does not read the request, but still says why.
  std::ignore = channel.send(request);
  return sphere::within(mount.folder, channel.receive_outcome(progress));
}

std::optional<Mount> live_mount_of(const std::string& config) {
  for (const Mount& mount : list_mounts()) {
    if (mount.config != config) continue;
    // A daemon that was just killed can still be connected to, but never answers.
    const Result<Json> answer = ask(mount, {{"command", "ping"}});
    if (answer || answer.failed_with(Fault::kDenied)) return mount;
  }
  return std::nullopt;
}

}  // namespace logstor::cli
