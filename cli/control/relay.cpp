#include "cli/control/relay.h"

#include <fcntl.h>

#include <csignal>

#include "store/base/threads.h"

namespace logstor::cli {
namespace {

constexpr int kPipeSize = 1 << 20;

struct Copied {
  Status read;
  Status written;
};

Copied copy_stream(const ByteSource& source, const ByteSink& sink) {
  std::vector<std::byte> buffer(kPipeSize / 4);
  for (;;) {
    const Result<size_t> count = source(buffer);
    if (!count) return {Failure(count.error()), {}};
    if (*count == 0) return {};
    if (Status written = sink(Bytes(buffer).first(*count)); !written) return {{}, written};
  }
}

// Closes `pipe` on return, which ends the stream.
Status relay_stream(Flow flow, sphere::Descriptor pipe, const Waiting& waiting) {
  // Errors in writing to the pipe are dropped, because the daemon's own error explains them better.
  if (flow == Flow::kIn)
    return copy_stream(standard_input(waiting), sink_of(pipe.get(), "", waiting)).read;
  const Copied copied =
      copy_stream(source_of(pipe.get(), "the daemon", waiting), standard_output(waiting));
  return copied.written ? copied.read : copied.written;
}

}  // namespace

ByteSource standard_input(const Waiting& while_waiting) {
  return source_of(STDIN_FILENO, "standard input", while_waiting);
}

ByteSink standard_output(const Waiting& while_waiting) {
  std::ignore = std::signal(SIGPIPE, SIG_IGN);
  ::fcntl(STDOUT_FILENO, F_SETPIPE_SZ, kPipeSize);  // If it is a pipe, that spares wake-ups.
  return sink_of(STDOUT_FILENO, "standard output", while_waiting);
}

Result<sphere::Descriptor> Relay::start(Flow flow, const Waiting& interrupted) {
  if (flow == Flow::kNone) return sphere::Descriptor();
  std::array<int, 2> ends{};
  if (::pipe2(ends.data(), O_CLOEXEC | O_NONBLOCK) != 0)
    return sphere::fail_errno(errno, "a pipe", "create");
  ::fcntl(ends[0], F_SETPIPE_SZ, kPipeSize);
  std::ignore = std::signal(SIGPIPE, SIG_IGN);
  if (flow == Flow::kIn) std::swap(ends[0], ends[1]);
  const Waiting waiting = [this, interrupted]() -> Status {
    return is_abandoned_.load() ? fail(Fault::kBusy, "the stream is not wanted") : interrupted();
  };
  sphere::Descriptor daemons_end(ends[1]);
  thread_ =
      TRY(sphere::start_thread([this, flow, waiting, end = sphere::Descriptor(ends[0])]() mutable {
        outcome_ = sphere::catching([&] { return relay_stream(flow, std::move(end), waiting); });
      }));
  return daemons_end;
}

Relay::~Relay() {
  is_abandoned_.store(true);
  if (thread_.joinable()) thread_.join();
}

Status Relay::finish(bool has_succeeded) {
  if (!thread_.joinable()) return {};
  is_abandoned_.store(!has_succeeded);
  thread_.join();
  return !has_succeeded && outcome_.failed_with(Fault::kBusy) ? Status() : outcome_;
}

}  // namespace logstor::cli
