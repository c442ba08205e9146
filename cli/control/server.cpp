#include "cli/control/server.h"

#include <fcntl.h>
#include <sys/socket.h>

#include <random>

#include "core/backup/stream/descriptor_io.h"

namespace logstor::cli {
namespace {

constexpr auto kProgressInterval = std::chrono::milliseconds(100);
constexpr auto kAcceptRetry = std::chrono::milliseconds(100);

Result<Json> receive_request(Channel& channel) {
  std::optional<Json> request =
      TRY(channel.receive(ControlServer::kMaxRequestSize, ControlServer::kRequestTimeout));
  if (!request) {
    return fail(Fault::kInvalid, "the request was not finished within {} seconds",
                ControlServer::kRequestTimeout.count());
  }
  if (!request->value("command", Json()).is_string()) {
    return fail(Fault::kInvalid, "malformed request: it names no command");
  }
  return std::move(*request);
}

// Accepts only a pipe, because I/O on a file could hang the daemon, and the file could even be in
// the daemon's own mount.
Streams streams_through(const sphere::Descriptor& pipe, const Channel& channel) {
  if (!pipe || ::fcntl(pipe.get(), F_GETPIPE_SZ) < 0 ||
      ::fcntl(pipe.get(), F_SETFL, O_NONBLOCK) != 0)
    return {};
  const Waiting while_wanted = [&channel]() -> Status {
    return channel.is_closed() ? fail(Fault::kBusy, "the command has gone") : Status();
  };
  if ((::fcntl(pipe.get(), F_GETFL) & O_ACCMODE) == O_RDONLY)
    return {.in = source_of(pipe.get(), "the stream", while_wanted)};
  return {.out = sink_of(pipe.get(), "the stream", while_wanted)};
}

}  // namespace

Result<std::unique_ptr<ControlServer>> ControlServer::start(const std::string& mount_device,
                                                            Handler handler) {
  std::random_device random;
  const SocketAddress address(
      fmt::format("{}{:08x}{:08x}", socket_prefix(mount_device), random(), random()));
  sphere::Descriptor listener(::socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0));
  if (!listener || ::bind(listener.get(), address.get(), address.size) != 0 ||
      ::listen(listener.get(), SOMAXCONN) != 0) {
    return sphere::fail_errno(errno, "the control socket", "listen");
  }
  return std::unique_ptr<ControlServer>(new ControlServer(std::move(listener), std::move(handler)));
}

ControlServer::ControlServer(sphere::Descriptor listener, Handler handler)
    : listener_(std::move(listener)),
      handler_(std::move(handler)),
      acceptor_([this] { accept_connections(); }) {}

void ControlServer::stop() {
  if (!acceptor_.joinable()) return;
  ::shutdown(listener_.get(), SHUT_RDWR);
  acceptor_.join();
  {
    const std::lock_guard lock(mutex_);
    for (Connection& connection : connections_) {
      if (!connection.awaits_exit) connection.channel.interrupt();
    }
  }
  for (Connection& connection : connections_) {
    connection.thread.join();
    if (connection.awaits_exit) std::ignore = connection.channel.send_progress("closing", 0, 0);
  }
}

void ControlServer::announce_exit(const Status& closed) {
  const Result<Json> outcome = closed ? Result<Json>(Json::object()) : Failure(closed.error());
  for (Connection& connection : connections_) {
    if (connection.awaits_exit) std::ignore = connection.channel.send_outcome(outcome);
  }
}

void ControlServer::accept_connections() {
  for (;;) {
    sphere::Descriptor socket(::accept4(listener_.get(), nullptr, nullptr, SOCK_CLOEXEC));
    if (!socket) {
      if (errno == EINVAL) return;  // The listener was shut down.
      std::this_thread::sleep_for(kAcceptRetry);
      continue;
    }
    const std::lock_guard lock(mutex_);
    connections_.remove_if([](Connection& old) {
      const bool over = old.finished && (!old.awaits_exit || old.channel.is_closed());
      if (over) old.thread.join();
      return over;
    });
    Connection& connection = connections_.emplace_back(std::move(socket));
    if (const Status admitted = admit(connection.channel)) {
      connection.thread = std::thread([this, &connection] { serve(connection); });
    } else {
      std::ignore = connection.channel.send_outcome(Failure(admitted.error()));
      connections_.pop_back();
    }
  }
}

Status ControlServer::admit(const Channel& channel) const {
  if (const Result<uid_t> user = channel.peer_user(); user != 0U && user != ::geteuid()) {
    return fail(Fault::kDenied, "only the store's owner and root may give commands");
  }
  if (connections_.size() <= kMaxConnections) return {};
  return fail(Fault::kBusy, "the daemon is running {} commands already; try again later",
              kMaxConnections);
}

void ControlServer::serve(Connection& connection) {
  Channel& channel = connection.channel;
  const Result<Json> request = receive_request(channel);
  const bool awaits_exit = request && request->at("command") == "await-exit";
  if (!awaits_exit) {
    std::ignore = channel.send_outcome(request ? run(*request, channel) : request);
    channel.interrupt();  // The other end may still be sending a request that is too long.
  }

  const std::lock_guard lock(mutex_);
  connection.awaits_exit = awaits_exit && channel.send_progress("", 0, 0);
  connection.finished = true;
}

Result<Json> ControlServer::run(const Json& request, Channel& channel) {
  if (request.at("command") == "ping") return Json::object();
  // A command that was interrupted has closed its end, so sending fails and the job stops.
  auto next_report = std::chrono::steady_clock::now() + kProgressInterval;
  const Progress progress = [&](std::string_view stage, uint64_t done, uint64_t total) -> Status {
    const auto now = std::chrono::steady_clock::now();
    if (now < next_report) return {};
    next_report = now + kProgressInterval;
    return channel.send_progress(stage, done, total);
  };
  const sphere::Descriptor pipe = channel.take_attachment();
  return handler_(request, progress, streams_through(pipe, channel));
}

}  // namespace logstor::cli
