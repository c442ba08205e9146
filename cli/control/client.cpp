#include "cli/control/client.h"

#include <thread>

#include "cli/control/access.h"
#include "cli/control/sockets.h"

namespace logstor::cli {
namespace {

// The client pings the daemon each time that a command has been silent for this long.
constexpr auto kPingInterval = std::chrono::seconds(2);

// A daemon of release 0.1.0 serves its tree a moment before it listens.
constexpr auto kListeningTimeout = std::chrono::seconds(3);
constexpr auto kListeningRetry = std::chrono::milliseconds(20);

// An impostor would get the request, its stream, and on demand a descriptor of the store's log.
bool may_be_the_daemon(const Peer& listener, const std::string& socket_name, const Mount& mount) {
  if (listener.user != mount.owner) return false;
  // Anyone can bind an abstract name, but only the owner can make a socket file.
  return is_abstract(socket_name) ? evident_access(listener, mount) != Access::kNone
                                  : !is_evidently_powerless_root(listener);
}

std::optional<Channel> try_to_connect(const Mount& mount) {
  for (const std::string& name : find_control_sockets(mount)) {
    sphere::Descriptor socket = connect_at_once(name);
    if (!socket) continue;
    const Result<Peer> listener = Peer::of(socket.get());
    if (!listener || !may_be_the_daemon(*listener, name, mount)) continue;
    Channel channel(std::move(socket));
    channel.limit_sending(kAnswerTimeout);
    return channel;
  }
  return std::nullopt;
}

Result<Channel> connect_to(const Mount& mount) {
  std::optional<Channel> channel = try_to_connect(mount);
  if (channel) return std::move(*channel);
  // This waits for a daemon that is starting, which listens before it serves the tree.
  const std::optional<bool> has_died = is_dead(mount);
  const auto deadline = std::chrono::steady_clock::now() + kListeningTimeout;
  while (!(channel = try_to_connect(mount))) {
    if (!has_died.has_value()) return sphere::within(mount.directory, Result<Channel>(no_answer()));
    if (*has_died || std::ranges::count(list_mounts(), mount.device, &Mount::device) == 0) {
      return fail(Fault::kNotFound,
                  "{}: its daemon is gone; run `logstorfs mount {} {}` to recover", mount.directory,
                  mount.config, mount.directory);
    }
    if (std::chrono::steady_clock::now() > deadline) {
      return fail(Fault::kNotFound,
                  "{}: its daemon cannot be reached; if it has died, run `logstorfs mount {} {}`, "
                  "and otherwise run this command in the daemon's network and PID namespaces",
                  mount.directory, mount.config, mount.directory);
    }
    std::this_thread::sleep_for(kListeningRetry);
  }
  return std::move(*channel);
}

void send_request(Channel& channel, Json request, const sphere::Descriptor& pipe = {}) {
  request[kCanProveKey] = true;
  // A daemon that refuses the caller does not read the request, but still says why.
  std::ignore = channel.send(request, pipe);
}

// Without a proof, the daemon's refusal says what was needed.
Status send_proof(Channel& channel, const Mount& mount) {
  const Result<Config> config = load_config(mount.config);
  std::ignore = channel.send(
      Json::object(), config ? ProofFile(mount.config, *config).open() : sphere::Descriptor());
  return {};
}

// Succeeds if the daemon answers at all, even with a refusal. Connecting proves nothing: a daemon
// that was just killed still accepts a connection, but then hangs up.
Status ping(Channel channel, const std::function<Status()>& while_waiting) {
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

Result<Json> ask(const Mount& mount, const Json& request, const Progress& progress,
                 sphere::Descriptor pipe) {
  Channel channel = TRY(connect_to(mount));
  send_request(channel, request, pipe);
  pipe = {};  // Close this copy, or the pipe's other end would never see the daemon close it.

  std::tuple<std::string, uint64_t, uint64_t> last{"waiting for the daemon", 0, 0};
  const auto repeat = [&] { return progress ? std::apply(progress, last) : Status(); };
  const auto on_progress = [&](std::string_view stage, uint64_t done, uint64_t total) {
    if (stage == kProofWantedStage) return send_proof(channel, mount);
    last = {std::string(stage), done, total};
    return repeat();
  };
  const auto on_silence = [&](Channel::Timeout silence) -> Status {
    TRY(repeat());
    if (channel.is_within_message()) return silence < kAnswerTimeout ? Status() : no_answer();
    if (silence.count() == 0 || (silence % kPingInterval).count() != 0) return {};
    // A dead daemon is not reported here. The channel reports it, after delivering any last answer.
    std::optional<Channel> second = try_to_connect(mount);
    const Status pinged = second ? ping(std::move(*second), repeat) : Status();
    return pinged.failed_with(Fault::kBusy) ? pinged : Status();
  };
  return sphere::within(mount.directory, channel.receive_outcome(on_progress, on_silence));
}

Result<Channel> subscribe_to_exit(const Mount& mount) {
  Channel daemon = TRY(connect_to(mount));
  send_request(daemon, {{"command", "await-exit"}});
  bool promised = false;
  const Result<Json> reply = daemon.receive_outcome(
      [&](std::string_view stage, auto...) -> Status {
        if (stage == kProofWantedStage) return send_proof(daemon, mount);
        promised = true;
        return fail(Fault::kBusy, "the rest comes later");
      },
      [](Channel::Timeout silence) { return silence < kAnswerTimeout ? Status() : no_answer(); });
  if (promised) return daemon;
  TRY(sphere::within(mount.directory, reply));
  return fail(Fault::kInvalid, "{}: the daemon's answer is malformed", mount.directory);
}

std::optional<Mount> live_mount_of(const std::string& config) {
  for (const Mount& mount : list_mounts()) {
    if (mount.config != config) continue;
    // A daemon that is stopped, and so does not answer, still has the store open.
    Result<Channel> channel = connect_to(mount);
    const Status pinged =
        channel ? ping(std::move(*channel), [] { return Status(); }) : Failure(channel.error());
    if (pinged || pinged.failed_with(Fault::kBusy)) return mount;
  }
  return std::nullopt;
}

}  // namespace logstor::cli
