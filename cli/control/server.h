// The daemon's side of the control socket. It accepts connections and runs each command on a thread
// of its own, outside FUSE, so the handler must be thread-safe. The handler is called with no lock
// held, and its result or error is sent to the client. A client that is neither root nor the
// daemon's user is refused with kDenied. While kMaxConnections are open, a new client is refused
// with kBusy. A request that is malformed or late is answered with kInvalid, and one that is too
// large with kTooLarge.
//
// The server answers two requests without the handler. "ping" gets an empty result. "await-exit"
// lets a client wait for the daemon to close the store. That client gets three messages: an empty
// progress message at once, the progress message "closing" from stop(), and the final outcome from
// announce_exit().
//
// stop() and announce_exit() are not thread-safe: call them one at a time, and never from the
// handler.
#pragma once

#include <list>
#include <mutex>
#include <thread>

#include "cli/control/channel.h"

namespace logstor::cli {

class ControlServer {
 public:
  using Handler = std::function<Result<Json>(const Json& request, const Progress& progress,
                                             const Streams& streams)>;

  static constexpr size_t kMaxRequestSize = 4 * kMiB;
  static constexpr size_t kMaxConnections = 128;
  // A client has this long to send its whole request.
  static constexpr std::chrono::seconds kRequestTimeout{5};

  // Starts listening. `mount_device` is the mount's "MAJOR:MINOR", by which clients find the
  // socket. Fails with the system error if the socket cannot be set up.
  static Result<std::unique_ptr<ControlServer>> start(const std::string& mount_device,
                                                      Handler handler);
  ~ControlServer() { stop(); }
  ControlServer(const ControlServer&) = delete;
  ControlServer& operator=(const ControlServer&) = delete;

  // Stops accepting connections, shuts down the connections of the running commands, and waits for
  // their threads. A command is cancelled when it next waits for its stream, or when its next
  // progress report is sent (at most one is sent every 100 ms). A command that does neither runs to
  // its end. The "await-exit" connections stay open, and are sent "closing".
  void stop();
  // Sends `closed` to the "await-exit" clients. The daemon passes the error that it met while
  // serving, if there was one, and otherwise the outcome of closing the store. Call it after
  // stop().
  void announce_exit(const Status& closed);

 private:
  struct Connection {
    explicit Connection(sphere::Descriptor socket) : channel(std::move(socket)) {}

    Channel channel;
    std::thread thread;
    // `mutex_` guards `finished` and `awaits_exit`.
    bool finished = false;
    bool awaits_exit = false;
  };

  ControlServer(sphere::Descriptor listener, Handler handler);

  void accept_connections();
  // The caller holds `mutex_`.
  Status admit(const Channel& channel) const;
  void serve(Connection& connection);
  Result<Json> run(const Json& request, Channel& channel);

  sphere::Descriptor listener_;
  Handler handler_;
  std::mutex mutex_;
  std::list<Connection> connections_;
  std::thread acceptor_;
};

}  // namespace logstor::cli
