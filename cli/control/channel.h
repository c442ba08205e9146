// A connection between a command and a daemon: one JSON value per line over a Unix socket. The
// command sends a request, and gets any number of {"progress"} and then one {"result"} or
// {"error"}.
#pragma once

#include <sys/socket.h>
#include <sys/un.h>

#include "core/command/commands.h"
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
  explicit Channel(sphere::Descriptor socket) : socket_(std::move(socket)) {}

  Result<uid_t> peer_user() const;
  // Zero waits for ever.
  void set_timeout(std::chrono::seconds timeout);
  // Fails whatever another thread is doing with the channel.
  void interrupt();

  Status send(const Json& message);
  Result<Json> receive(size_t max_size);

  Status send_progress(std::string_view stage, uint64_t done, uint64_t total);
  Status send_outcome(const Result<Json>& outcome);
  Result<Json> receive_outcome(const Progress& progress = {});

 private:
  sphere::Descriptor socket_;
  std::string received_;
};

// Never throws: bytes that are not UTF-8, as a path may have, are replaced.
std::string to_text(const Json& value, int indent = -1);

}  // namespace logstor::cli
