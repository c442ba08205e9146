#include "cli/control/channel.h"

#include <sys/socket.h>

namespace logstor::cli {
namespace {

constexpr size_t kMaxReplySize = kGiB;
constexpr std::string_view kSubject = "the connection to the daemon";

}  // namespace

std::string socket_prefix(const std::string& mount_device) {
  return fmt::format("logstorfs/{}/", mount_device);
}

SocketAddress::SocketAddress(const std::string& name) {
  address.sun_family = AF_UNIX;
  const size_t length = name.copy(&address.sun_path[1], sizeof(address.sun_path) - 1);
  size = static_cast<unsigned>(offsetof(sockaddr_un, sun_path) + 1 + length);
}

std::string to_text(const Json& value, int indent) {
  return value.dump(indent, ' ', false, Json::error_handler_t::replace);
}

Result<uid_t> Channel::peer_user() const {
  ucred peer{};
  socklen_t size = sizeof(peer);
  if (::getsockopt(socket_.get(), SOL_SOCKET, SO_PEERCRED, &peer, &size) != 0) {
    return sphere::fail_errno(errno, kSubject, "identify the other end");
  }
  return peer.uid;
}

void Channel::set_timeout(std::chrono::seconds timeout) {
  const timeval limit{timeout.count(), 0};
  ::setsockopt(socket_.get(), SOL_SOCKET, SO_RCVTIMEO, &limit, sizeof(limit));
}

void Channel::interrupt() { ::shutdown(socket_.get(), SHUT_RDWR); }

Status Channel::send(const Json& message) {
  const std::string line = to_text(message) + '\n';
  for (size_t done = 0; done < line.size();) {
    const ssize_t sent = ::send(socket_.get(), &line[done], line.size() - done, MSG_NOSIGNAL);
    if (sent < 0 && errno != EINTR) return sphere::fail_errno(errno, kSubject, "send");
    if (sent > 0) done += static_cast<size_t>(sent);
  }
  return {};
}

Result<Json> Channel::receive(size_t max_size) {
  size_t end = received_.find('\n');
  while (end == std::string::npos) {
    if (received_.size() > max_size) return fail(Fault::kTooLarge, "the message is too long");
    std::array<char, 16 * kKiB> buffer{};
    const ssize_t got = ::recv(socket_.get(), buffer.data(), buffer.size(), 0);
    if (got < 0 && errno == EINTR) continue;
    if (got < 0 && errno == EAGAIN) return fail(Fault::kBusy, "the daemon does not answer");
    if (got <= 0) return fail(Fault::kIo, "the daemon went away before it answered");
    received_.append(buffer.data(), static_cast<size_t>(got));
    end = received_.find('\n', received_.size() - static_cast<size_t>(got));
  }
  Json message = Json::parse(std::string_view(received_).substr(0, end), nullptr, false);
  received_.erase(0, end + 1);
  if (!message.is_object()) return fail(Fault::kInvalid, "the message is not a JSON object");
  return message;
}

Status Channel::send_progress(std::string_view stage, uint64_t done, uint64_t total) {
  return send({{"progress", stage}, {"done", done}, {"total", total}});
}

Status Channel::send_outcome(const Result<Json>& outcome) {
  if (outcome) return send({{"result", *outcome}});
  return send({{"error", outcome.error().message}, {"fault", raw(outcome.error().fault)}});
}

Result<Json> Channel::receive_outcome(const Progress& progress) {
  for (;;) {
    Json message = TRY(receive(kMaxReplySize));
    if (message.contains("result")) return std::move(message["result"]);
    if (message.contains("error")) {
      return Failure(Error{message.value("fault", Fault::kIo), message.value("error", "")});
    }
    TRY(report(progress, message.value("progress", ""), message.value("done", uint64_t{0}),
               message.value("total", uint64_t{0})));
  }
}

}  // namespace logstor::cli
