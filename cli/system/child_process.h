// Runs a job in a forked process, for system calls that may never return because they wait for a
// hung filesystem. A thread that is stuck in such a call would keep its process from exiting, and
// with it every descriptor and lock of that process. A child can be left behind.
//
// The child keeps none of the parent's descriptors, logs nothing, and blocks all signals. It is
// killed when the thread that started it ends. One thread at a time may use a ChildProcess.
#pragma once

#include <sys/types.h>

#include <chrono>
#include <memory>
#include <optional>
#include <string>

#include "core/base/vocabulary.h"
#include "store/base/descriptor.h"

namespace logstor::cli {

// One end of the connection between parent and child. Any thread may call send().
class Link {
 public:
  using Clock = std::chrono::steady_clock;

  explicit Link(sphere::Descriptor socket) : socket_(std::move(socket)) {}

  // Sends one message, which must not be empty. Returns false if the other process has gone.
  bool send(std::string_view message) const;
  // Returns the next message, cut off at 8 KiB, or nullopt at `deadline`. Fails with kIo once the
  // other process has gone and all its messages have been read.
  Result<std::optional<std::string>> receive(Clock::time_point deadline) const;
  bool has_peer() const;

 private:
  sphere::Descriptor socket_;
};

class ChildProcess {
 public:
  using Job = std::function<void(const Link& parent)>;

  // Forks a process that shows as `name`, runs `job` and exits. If the caller has other threads,
  // `job` must take no lock that they use. Fails with the system error.
  static Result<std::unique_ptr<ChildProcess>> start(const char* name, const Job& job);
  // Kills the child, and waits up to a second for it to end.
  ~ChildProcess();
  ChildProcess(const ChildProcess&) = delete;
  ChildProcess& operator=(const ChildProcess&) = delete;

  const Link& link() const { return link_; }

 private:
  explicit ChildProcess(Link link) : link_(std::move(link)) {}

  Link link_;
  pid_t pid_ = -1;
};

// Replaces the name and the arguments that `ps` shows for this process, so that a signal which is
// sent to its parent by name or by arguments does not reach it too. `name` has at most 15 bytes.
void rename_process(const char* name);

}  // namespace logstor::cli
