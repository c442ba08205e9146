// A connection between a command and a daemon: one JSON value per line over a Unix socket. The
// command sends a request, and gets any number of {"progress"} and then one {"result"} or
// {"error"}. Neither end relies on the other to be well-behaved, or even to be running. A request
// can bring one end of a pipe with it, for a stream.
#pragma once

#include <sys/socket.h>
#include <sys/un.h>

#include "cli/control/message.h"
#include "store/base/descriptor.h"

namespace logstor::cli {

// Sockets are in the abstract namespace, so a killed daemon leaves nothing behind. A name is this
// prefix and then a random part, which nobody can take beforehand.
std::string socket_prefix(const std::string& mount_device);

struct SocketAddress {
  explicit SocketAddress(const std::string& name);
  const sockaddr* get() const { return reinterpret_cast<const sockaddr*>(&address); }

  sockaddr_un address{};
  unsigned size;
};

class Channel {
 public:
  using Timeout = std::chrono::milliseconds;

  explicit Channel(sphere::Descriptor socket) : socket_(std::move(socket)) {}

  Result<uid_t> peer_user() const;
  // Otherwise send() waits for as long as the other end does not read.
  void limit_sending(std::chrono::seconds timeout);
  // Fails whatever another thread, or the other end, is doing with the channel. What has been sent
  // can still be read.
  void interrupt();
  bool is_closed() const;

  Status send(const Json& message, const sphere::Descriptor& attachment = {});
  // The first that has come, if any has.
  sphere::Descriptor take_attachment() { return std::move(attachment_); }
  // Nothing, if no whole message comes in that time. What has come is kept for the next call.
  Result<std::optional<Json>> receive(size_t max_size, Timeout timeout);
  bool is_within_message() const { return !received_.empty(); }

  // Dropped if the other end is behind with its reading, so that it cannot hold a job up.
  Status send_progress(std::string_view stage, uint64_t done, uint64_t total);
  Status send_outcome(const Result<Json>& outcome);
  // Hears, a few times a second, for how long no byte has come. A failure ends the wait.
  using Silence = std::function<Status(Timeout)>;
  Result<Json> receive_outcome(const Progress& progress, const Silence& on_silence);

 private:
  // Those of `events` that hold within the time, and any error or hang-up.
  int await(short events, Timeout timeout) const;
  // As recv() does, without waiting.
  ssize_t receive_some(std::span<char> buffer);

  sphere::Descriptor socket_;
  sphere::Descriptor attachment_;
  std::string received_;
  size_t searched_ = 0;  // So many bytes of `received_` have no line's end.
};

}  // namespace logstor::cli
