#include "cli/control/client.h"

#include <fcntl.h>
#include <sys/socket.h>

#include <fstream>

namespace logstor::cli {
namespace {

// The client pings the daemon each time that a command has been silent for this long.
constexpr auto kPingInterval = std::chrono::seconds(2);

// Succeeds if the daemon answers at all, even with a refusal. Connecting proves nothing: a daemon
// that was just killed still accepts a connection, but then hangs up.
Status ping(const Mount& mount, const std::function<Status()>& while_waiting) {
  Channel channel = TRY(connect_to(mount));
  std::ignore = channel.send({{"command", "ping"}});
  Status waited;
  const Result<Json> answer = channel.receive_outcome({}, [&](Channel::Timeout silence) {
    return waited = silence < kAnswerTimeout ? while_waiting() : no_answer();
  });
  if (answer.failed_with(Fault::kIo)) return Failure(answer.error());
  return waited;
}

}  // namespace

Failure no_answer() {
  return fail(Fault::kBusy,
              "the daemon does not answer; if it is only stopped, it may still do what was asked");
}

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
    channel.limit_sending(kAnswerTimeout);
    if (channel.peer_user() == mount.owner) return channel;
  }
  return fail(Fault::kNotFound, "{}: its daemon is gone; run `logstorfs mount {} {}` to recover",
              mount.directory, mount.config, mount.directory);
}

Result<Json> ask(const Mount& mount, const Json& request, const Progress& progress,
                 sphere::Descriptor pipe) {
  Channel channel = TRY(connect_to(mount));
  // A daemon that refuses the caller does not read the request, but still says why.
  std::ignore = channel.send(request, pipe);
  pipe = {};  // Close this copy, or the pipe's other end would never see the daemon close it.

  std::tuple<std::string, uint64_t, uint64_t> last{"waiting for the daemon", 0, 0};
  const auto repeat = [&] { return progress ? std::apply(progress, last) : Status(); };
  const auto on_progress = [&](std::string_view stage, uint64_t done, uint64_t total) {
    last = {std::string(stage), done, total};
    return repeat();
  };
  const auto on_silence = [&](Channel::Timeout silence) -> Status {
    TRY(repeat());
    if (channel.is_within_message()) return silence < kAnswerTimeout ? Status() : no_answer();
    if (silence.count() == 0 || (silence % kPingInterval).count() != 0) return {};
    // A dead daemon is not reported here. The channel reports it, after delivering any last answer.
    const Status pinged = ping(mount, repeat);
    return pinged.failed_with(Fault::kBusy) ? pinged : Status();
  };
  return sphere::within(mount.directory, channel.receive_outcome(on_progress, on_silence));
}

std::optional<Mount> live_mount_of(const std::string& config) {
  for (const Mount& mount : list_mounts()) {
    if (mount.config != config) continue;
    // A daemon that is stopped, and so does not answer, still has the store open.
    const Status pinged = ping(mount, [] { return Status(); });
    if (pinged || pinged.failed_with(Fault::kBusy)) return mount;
  }
  return std::nullopt;
}

}  // namespace logstor::cli
