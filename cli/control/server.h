// The daemon's end of the control socket. Each command runs on a thread of its own, outside FUSE.
// Only the daemon's own user and root are served.
//
// It answers two requests itself: "ping", and "await-exit", which gets one progress message at
// once, another when the store starts to close, and then the outcome of closing it.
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
  // For the whole of a request to arrive.
  static constexpr std::chrono::seconds kRequestTimeout{5};

  static Result<std::unique_ptr<ControlServer>> start(const std::string& mount_device,
                                                      Handler handler);
  ~ControlServer() { stop(); }
  ControlServer(const ControlServer&) = delete;
  ControlServer& operator=(const ControlServer&) = delete;

  // Cancels the running commands and waits for them.
  void stop();
  // Call after stop().
  void announce_exit(const Status& closed);

 private:
  struct Connection {
    explicit Connection(sphere::Descriptor socket) : channel(std::move(socket)) {}

    Channel channel;
    std::thread thread;
    bool finished = false;  // These two are under `mutex_`.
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
