#include "core/backup/stream/descriptor_io.h"

#include <poll.h>
#include <unistd.h>

namespace logstor {
namespace {

constexpr int kWaitingTickMs = 200;

Status wait_until_ready(int descriptor, short events, const Waiting& while_waiting) {
  pollfd wanted{descriptor, events, 0};
  while (::poll(&wanted, 1, kWaitingTickMs) <= 0) {
    if (while_waiting) TRY(while_waiting());
  }
  return {};
}

}  // namespace

ByteSource source_of(int descriptor, std::string name, Waiting while_waiting) {
  return [descriptor, name = std::move(name),
          while_waiting = std::move(while_waiting)](MutableBytes out) -> Result<size_t> {
    for (;;) {
      TRY(wait_until_ready(descriptor, POLLIN, while_waiting));
      const ssize_t count = ::read(descriptor, out.data(), out.size());
      if (count >= 0) return static_cast<size_t>(count);
      if (errno != EINTR && errno != EAGAIN) return sphere::fail_errno(errno, name, "read");
    }
  };
}

ByteSink sink_of(int descriptor, std::string name, Waiting while_waiting) {
  return [descriptor, name = std::move(name),
          while_waiting = std::move(while_waiting)](Bytes data) -> Status {
    while (!data.empty()) {
      TRY(wait_until_ready(descriptor, POLLOUT, while_waiting));
      const ssize_t count = ::write(descriptor, data.data(), data.size());
      if (count >= 0) {
        data = data.subspan(static_cast<size_t>(count));
      } else if (errno != EINTR && errno != EAGAIN) {
        return sphere::fail_errno(errno, name, "write");
      }
    }
    return {};
  };
}

}  // namespace logstor
