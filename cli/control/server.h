// The daemon's side of the control sockets. It accepts connections and runs each command on a
// thread of its own, outside FUSE, so the handler must be thread-safe. The handler is called with
// no lock held, and its result or error is sent to the client. A client without the access that its
// request needs is refused with kDenied, and one for which there is no slot or no thread with kBusy
// (see admission.h). A request that is malformed or late is answered with kInvalid, and one that is
// too large with kTooLarge. An exception fails its command with kIo. When memory runs short, every
// running command fails at its next progress report, to leave what there is to the disk.
//
// The server answers two requests without the handler. "ping" gets an empty result. "await-exit"
// lets a client wait for the daemon to close the store. That client gets three messages: an empty
// progress message at once, the progress message "closing" from stop(), and the final outcome from
// announce_exit().
//
// interrupt(), stop() and announce_exit() are not thread-safe: call them one at a time, and never
// from the handler.
#pragma once

#include <atomic>
#include <list>
#include <mutex>
#include <thread>

#include "cli/control/admission.h"
#include "cli/control/sockets.h"

namespace logstor::cli {

class ControlServer {
 public:
  using Handler = std::function<Result<Json>(const Json& request, const Progress& progress,
                                             const Streams& streams)>;

  static constexpr size_t kMaxRequestSize = 4 * kMiB;
  static constexpr size_t kMaxMonitoringRequestSize = 4 * kKiB;
  // A client has this long to send its whole request.
  static constexpr std::chrono::seconds kRequestTimeout{5};

  // Starts listening for the commands to the gatekeeper's mount. Fails with the system error if the
  // abstract socket cannot be set up, but only warns if the socket file cannot. Fails with kIo if
  // no thread can start.
  static Result<std::unique_ptr<ControlServer>> start(Gatekeeper gatekeeper, Handler handler);
  ~ControlServer() { stop(); }
  ControlServer(const ControlServer&) = delete;
  ControlServer& operator=(const ControlServer&) = delete;

  // Stops accepting connections, and shuts down those of the running commands. A command is
  // cancelled when it next waits for its stream, or when its next progress report is sent (at most
  // one is sent every 100 ms). A command that does neither runs to its end.
  void interrupt();
  // Calls interrupt(), and waits for the commands. The "await-exit" connections stay open, and are
  // sent "closing".
  void stop();
  // Sends `closed` to the "await-exit" clients. The daemon passes the error that it met while
  // serving, if there was one, and otherwise the outcome of closing the store. Call it after
  // stop().
  void announce_exit(const Status& closed);

 private:
  struct Connection {
    explicit Connection(sphere::Descriptor socket) : channel(std::move(socket)) {}

    Channel channel;
    Caller caller;
    std::thread thread;
    // `mutex_` guards the rest.
    std::optional<Slot> slot;
    bool finished = false;
    bool awaits_exit = false;
  };

  ControlServer(Gatekeeper gatekeeper, Handler handler)
      : gatekeeper_(std::move(gatekeeper)), handler_(std::move(handler)) {}

  void accept_connections();
  // Starts the thread of a new connection, or tells the client why not.
  void admit(sphere::Descriptor socket);
  // Gives the connection `slot` in place of the one that it has. Takes `mutex_`.
  Status move_to(Connection& connection, Slot slot);
  void serve(Connection& connection);
  // Returns nullopt for an "await-exit".
  Result<std::optional<Json>> answer(Connection& connection);
  Result<Json> run(const Json& request, const sphere::Descriptor& pipe, Channel& channel);

  const Gatekeeper gatekeeper_;
  const Handler handler_;
  std::vector<Listener> listeners_;
  std::atomic<bool> is_interrupted_ = false;
  std::mutex mutex_;
  // Only the acceptor changes the list, and it holds `mutex_` to do so.
  std::list<Connection> connections_;
  std::thread acceptor_;
};

}  // namespace logstor::cli
