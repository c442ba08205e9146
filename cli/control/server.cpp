#include "cli/control/server.h"

#include <fcntl.h>
#include <poll.h>
#include <spdlog/spdlog.h>
#include <sys/socket.h>

#include "core/backup/stream/descriptor_io.h"
#include "store/base/threads.h"

namespace logstor::cli {
namespace {

constexpr auto kProgressInterval = std::chrono::milliseconds(100);
constexpr auto kAcceptRetry = std::chrono::milliseconds(100);

Result<Json> receive_request(Channel& channel, size_t max_size) {
  std::optional<Json> request = TRY(channel.receive(max_size, ControlServer::kRequestTimeout));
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

// A client that has gone needs no answer, so errors are ignored.
void send_error(Channel& channel, const Error& error) noexcept {
  std::ignore = sphere::catching([&] { return channel.send_outcome(Failure(error)); });
}

}  // namespace

Result<std::unique_ptr<ControlServer>> ControlServer::start(Gatekeeper gatekeeper,
                                                            Handler handler) {
  std::unique_ptr<ControlServer> self(new ControlServer(std::move(gatekeeper), std::move(handler)));
  const Mount& mount = self->gatekeeper_.mount();
  if (Result<Listener> file = Listener::in_directory(mount)) {
    self->listeners_.push_back(std::move(*file));
  } else {
    spdlog::warn("{}; commands will work only in the daemon's network namespace",
                 file.error().message);
  }
  self->listeners_.push_back(TRY(Listener::abstract(mount)));
  self->acceptor_ =
      TRY(sphere::start_thread([server = self.get()] { server->accept_connections(); }));
  return self;
}

void ControlServer::interrupt() {
  if (!acceptor_.joinable()) return;
  is_interrupted_.store(true);
  for (const Listener& listener : listeners_) ::shutdown(listener.descriptor(), SHUT_RDWR);
  acceptor_.join();
  listeners_.clear();
  const std::lock_guard lock(mutex_);
  for (Connection& connection : connections_) {
    if (!connection.awaits_exit) connection.channel.interrupt();
  }
}

void ControlServer::stop() {
  interrupt();
  for (Connection& connection : connections_) {
    if (!connection.thread.joinable()) continue;
    connection.thread.join();
    if (!connection.awaits_exit) continue;
    std::ignore =
        sphere::catching([&] { return connection.channel.send_progress("closing", 0, 0); });
  }
}

void ControlServer::announce_exit(const Status& closed) {
  const Result<Json> outcome = closed ? Result<Json>(Json::object()) : Failure(closed.error());
  for (Connection& connection : connections_) {
    if (connection.awaits_exit) std::ignore = connection.channel.send_outcome(outcome);
  }
}

void ControlServer::accept_connections() {
  // There are one or two listeners.
  std::array<pollfd, 2> sources{
      {{listeners_.front().descriptor(), POLLIN, 0}, {listeners_.back().descriptor(), POLLIN, 0}}};
  while (!is_interrupted_.load()) {
    ::poll(sources.data(), sources.size(), -1);
    for (const pollfd& source : sources) {
      if (source.revents == 0) continue;
      sphere::Descriptor socket(::accept4(source.fd, nullptr, nullptr, SOCK_CLOEXEC));
      if (!socket) {
        if (errno != EAGAIN) std::this_thread::sleep_for(kAcceptRetry);
        continue;
      }
      std::ignore = sphere::catching([&] {
        admit(std::move(socket));
        return Status();
      });
    }
  }
}

void ControlServer::admit(sphere::Descriptor socket) {
  std::unique_lock lock(mutex_);
  connections_.remove_if([](Connection& old) {
    const bool over = old.finished && (!old.awaits_exit || old.channel.is_closed());
    if (over) old.thread.join();
    return over;
  });
  Connection& connection = connections_.emplace_back(std::move(socket));
  lock.unlock();

  const Status admitted = sphere::catching([&]() -> Status {
    connection.caller = TRY(gatekeeper_.identify(connection.channel));
    TRY(move_to(connection, connection.caller.first_slot()));
    Result<std::thread> thread = sphere::start_thread([this, &connection] { serve(connection); });
    // Not kIo, which a client takes for a daemon that has died.
    if (!thread) return fail(Fault::kBusy, "the daemon {}", thread.error().message);
    connection.thread = std::move(*thread);
    return {};
  });
  if (admitted) return;
  send_error(connection.channel, admitted.error());
  lock.lock();
  connections_.pop_back();
}

Status ControlServer::move_to(Connection& connection, Slot slot) {
  const std::lock_guard lock(mutex_);
  if (connection.slot == slot) return {};
  const auto taken = std::ranges::count(connections_, std::optional(slot), &Connection::slot);
  TRY(check_free_slot(slot, static_cast<size_t>(taken)));
  connection.slot = slot;
  return {};
}

void ControlServer::serve(Connection& connection) {
  Channel& channel = connection.channel;
  bool awaits_exit = false;
  const Status served = sphere::catching([&]() -> Status {
    std::optional<Json> result = TRY(answer(connection));
    if (result) {
      // The client may start its next stream as soon as it has the result.
      if (connection.slot == Slot::kStream) std::ignore = move_to(connection, Slot::kLongCommand);
      return channel.send_outcome(std::move(*result));
    }
    const std::lock_guard lock(mutex_);
    TRY(channel.send_progress("", 0, 0));
    connection.awaits_exit = awaits_exit = true;
    return {};
  });
  if (!served) send_error(channel, served.error());
  // The other end may still be sending a request that is too long.
  if (!awaits_exit) channel.interrupt();

  const std::lock_guard lock(mutex_);
  if (!awaits_exit) connection.slot.reset();
  connection.finished = true;
}

Result<std::optional<Json>> ControlServer::answer(Connection& connection) {
  Channel& channel = connection.channel;
  Caller& caller = connection.caller;
  const Json request = TRY(receive_request(
      channel, caller.may_prove_more ? kMaxRequestSize : kMaxMonitoringRequestSize));
  const sphere::Descriptor pipe = channel.take_attachment();
  TRY(gatekeeper_.authorise(caller, request, channel, kRequestTimeout));
  TRY(move_to(connection, caller.slot_for(request)));
  if (request.at("command") == "await-exit") return std::optional<Json>();
  return std::optional<Json>(std::in_place, TRY(run(request, pipe, channel)));
}

Result<Json> ControlServer::run(const Json& request, const sphere::Descriptor& pipe,
                                Channel& channel) {
  if (request.at("command") == "ping") return Json::object();
  const uint64_t shortages = sphere::count_memory_shortages();
  // A command that was interrupted has closed its end, so sending fails and the job stops.
  auto next_report = std::chrono::steady_clock::now() + kProgressInterval;
  const Progress progress = [&](std::string_view stage, uint64_t done, uint64_t total) -> Status {
    if (sphere::count_memory_shortages() != shortages) return sphere::out_of_memory();
    const auto now = std::chrono::steady_clock::now();
    if (now < next_report) return {};
    next_report = now + kProgressInterval;
    return channel.send_progress(stage, done, total);
  };
  return handler_(request, progress, streams_through(pipe, channel));
}

}  // namespace logstor::cli
