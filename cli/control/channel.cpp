#include "cli/control/channel.h"

#include <poll.h>
#include <sys/socket.h>

#include "core/base/text.h"

namespace logstor::cli {
namespace {

using Clock = std::chrono::steady_clock;

constexpr size_t kMaxReplySize = 256 * kMiB;
constexpr Channel::Timeout kTick{200};
constexpr std::string_view kSubject = "the connection to the daemon";

// A msghdr for some bytes and at most one file descriptor. On receipt, the kernel closes any
// further descriptors.
struct Envelope {
  explicit Envelope(std::span<char> bytes) : piece{bytes.data(), bytes.size()} {
    header.msg_iov = &piece;
    header.msg_iovlen = 1;
  }
  Envelope(const Envelope&) = delete;
  Envelope& operator=(const Envelope&) = delete;

  void attach(int descriptor) {
    header.msg_control = control.data();
    header.msg_controllen = CMSG_LEN(sizeof(int));
    const cmsghdr rights{CMSG_LEN(sizeof(int)), SOL_SOCKET, SCM_RIGHTS};
    std::memcpy(control.data(), &rights, sizeof(rights));
    std::memcpy(&control[CMSG_LEN(0)], &descriptor, sizeof(descriptor));
  }
  int attached() const {
    int descriptor = -1;
    std::memcpy(&descriptor, &control[CMSG_LEN(0)], sizeof(descriptor));
    return descriptor;
  }

  iovec piece;
  msghdr header{};
  alignas(cmsghdr) std::array<char, CMSG_SPACE(sizeof(int))> control{};
};

Failure malformed() { return fail(Fault::kInvalid, "the daemon's answer is malformed"); }

Failure failure_in(const Json& message) {
  const Json& text = message.at("error");
  if (!text.is_string()) return malformed();
  // A newer daemon may know more faults.
  const Json fault = message.value("fault", Json());
  const bool is_known =
      fault.is_number_unsigned() && fault.get<uint64_t>() <= uint64_t{raw(Fault::kDenied)};
  return Failure(Error{is_known ? fault.get<Fault>() : Fault::kIo, text.get<std::string>()});
}

Status pass_on_progress(const Json& message, const Progress& progress) {
  const Json stage = message.value("progress", Json());
  const Json done = message.value("done", Json());
  const Json total = message.value("total", Json());
  if (!stage.is_string() || !done.is_number_unsigned() || !total.is_number_unsigned()) {
    return malformed();
  }
  return report(progress, stage.get<std::string>(), done.get<uint64_t>(), total.get<uint64_t>());
}

}  // namespace

void Channel::limit_sending(std::chrono::seconds timeout) {
  const timeval limit{timeout.count(), 0};
  ::setsockopt(socket_.get(), SOL_SOCKET, SO_SNDTIMEO, &limit, sizeof(limit));
}

void Channel::interrupt() { ::shutdown(socket_.get(), SHUT_RDWR); }

bool Channel::is_closed() const { return await(0, {}) != 0; }

int Channel::await(short events, Timeout timeout) const {
  pollfd wanted{socket_.get(), events, 0};
  return ::poll(&wanted, 1, static_cast<int>(timeout.count())) > 0 ? wanted.revents : 0;
}

Status Channel::send(const Json& message, const sphere::Descriptor& attachment) {
  std::string line = to_text(message) + '\n';
  for (size_t done = 0; done < line.size();) {
    Envelope envelope({&line[done], line.size() - done});
    if (attachment && done == 0) envelope.attach(attachment.get());
    const ssize_t sent = ::sendmsg(socket_.get(), &envelope.header, MSG_NOSIGNAL);
    if (sent < 0 && errno != EINTR) return sphere::fail_errno(errno, kSubject, "send");
    if (sent > 0) done += static_cast<size_t>(sent);
  }
  return {};
}

Result<std::optional<Json>> Channel::receive(size_t max_size, Timeout timeout) {
  const Clock::time_point deadline = Clock::now() + timeout;
  for (;;) {
    searched_ = std::min(received_.find('\n', searched_), received_.size());
    if (searched_ > max_size) {
      return fail(Fault::kTooLarge, "the message is longer than {} bytes", max_size);
    }
    if (searched_ < received_.size()) break;
    const auto left = std::chrono::ceil<Timeout>(deadline - Clock::now());
    if (left <= Timeout::zero()) return std::nullopt;
    if (await(POLLIN, left) == 0) continue;
    std::array<char, 16 * kKiB> buffer{};
    const ssize_t got = receive_some(buffer);
    if (got < 0 && (errno == EINTR || errno == EAGAIN)) continue;
    if (got <= 0) return fail(Fault::kIo, "the daemon went away before it answered");
    received_.append(buffer.data(), static_cast<size_t>(got));
  }
  Result<Json> message = parse_message(std::string_view(received_).substr(0, searched_));
  received_.erase(0, std::exchange(searched_, 0) + 1);
  return std::optional<Json>(std::in_place, TRY(std::move(message)));
}

ssize_t Channel::receive_some(std::span<char> buffer) {
  Envelope envelope(buffer);
  envelope.attach(-1);
  const ssize_t got = ::recvmsg(socket_.get(), &envelope.header, MSG_DONTWAIT | MSG_CMSG_CLOEXEC);
  if (got > 0 && envelope.header.msg_controllen != 0) {
    sphere::Descriptor attached(envelope.attached());
    if (!attachment_) attachment_ = std::move(attached);
  }
  return got;
}

Status Channel::send_progress(std::string_view stage, uint64_t done, uint64_t total) {
  if (await(POLLOUT, {}) == 0) return {};
  return send({{"progress", stage}, {"done", done}, {"total", total}});
}

Status Channel::send_outcome(const Result<Json>& outcome) {
  if (outcome) return send({{"result", *outcome}});
  const Error& error = outcome.error();
  return send({{"error", harmless_line(error.message)}, {"fault", raw(error.fault)}});
}

Result<Json> Channel::receive_outcome(const Progress& progress, const Silence& on_silence) {
  // Silence is counted in ticks and not by the clock, so that time in which this process was
  // stopped does not count as silence of the daemon.
  for (Timeout silence{};;) {
    const size_t had = received_.size();
    std::optional<Json> message = TRY(receive(kMaxReplySize, kTick));
    silence = message || received_.size() != had ? Timeout() : silence + kTick;
    if (!message) {
      TRY(on_silence(silence));
    } else if (message->contains("result")) {
      return std::move(message->at("result"));
    } else if (message->contains("error")) {
      return failure_in(*message);
    } else {
      TRY(pass_on_progress(*message, progress));
    }
  }
}

}  // namespace logstor::cli
