// Process-level setup for the mount daemon: forking into the background, waiting for a stop signal,
// limiting the time to stop, notifying systemd, and avoiding deadlock with memory reclaim. The
// caller needs no lock. Several calls must be made before the process starts any thread, as noted
// on each.
#pragma once

#include <condition_variable>
#include <csignal>
#include <mutex>
#include <optional>
#include <thread>

#include "core/base/vocabulary.h"
#include "store/base/descriptor.h"

namespace logstor::cli {

// Forks the daemon. A pipe lets the parent wait until the child has either become ready or failed.
class Background {
 public:
  // Returns in both processes. The child closes the descriptors that it inherited, except the
  // standard streams. Call it before starting any thread. Fails if pipe2() or fork() does.
  static Result<Background> fork();

  bool is_child() const { return is_child_; }
  // Called in the parent. Blocks until the child reports. Fails with kIo and the child's message if
  // the child reports a failure. Also fails with kIo if the child dies without reporting.
  Status wait_for_child();
  // Called in the child. Detaches from the terminal and makes wait_for_child() succeed. From then
  // on the child's messages go only to syslog.
  void report_ready();
  // Called in the child. Makes wait_for_child() fail with the message of `error`.
  void report_failure(const Error& error);

 private:
  Background(sphere::Descriptor pipe, bool is_child)
      : pipe_(std::move(pipe)), is_child_(is_child) {}

  void tell_parent(const std::string& message);

  sphere::Descriptor pipe_;
  bool is_child_;
};

// Blocks SIGTERM, SIGINT and SIGHUP, so that they cannot kill the daemon in the middle of a commit,
// and lets one thread wait for them. If SIGINT or SIGHUP was already ignored, as under nohup, it
// stays ignored. SIGPIPE is set to be ignored.
class StopSignal {
 public:
  // Construct it before starting any thread, so that every thread inherits the signal mask.
  StopSignal();

  // Makes wait() return, by sending SIGTERM to this process. Any thread may call it.
  static void raise();
  void wait() const;

 private:
  sigset_t signals_{};
};

// A thread that calls a function if the Watchdog still exists some time after it was armed.
class Watchdog {
 public:
  // `on_timeout` must not throw. Fails with kIo if the thread cannot start.
  static Result<std::unique_ptr<Watchdog>> start(std::function<void()> on_timeout);
  // Waits for `on_timeout` if that is running.
  ~Watchdog();
  Watchdog(const Watchdog&) = delete;
  Watchdog& operator=(const Watchdog&) = delete;

  void arm(std::chrono::seconds timeout);

 private:
  Watchdog() = default;

  // Returns false if the Watchdog is being destroyed.
  bool wait_for_timeout();

  std::mutex mutex_;  // Guards `deadline_` and `is_cancelled_`.
  std::condition_variable changed_;
  std::optional<std::chrono::steady_clock::time_point> deadline_;
  bool is_cancelled_ = false;
  std::thread thread_;
};

// Sends READY=1 to the socket in $NOTIFY_SOCKET, which systemd sets for a unit of Type=notify. Does
// nothing if the variable is unset. A failure is only logged.
void tell_service_manager_of_readiness();

// Sets PR_SET_IO_FLUSHER. This tells the kernel that memory reclaim may be waiting for this
// process, so that the process's own allocations must not wait for reclaim. Call it before starting
// any thread. Returns false if the kernel refuses, as it does without CAP_SYS_RESOURCE.
bool become_io_flusher();

}  // namespace logstor::cli
