// The process side of being a daemon: leaving the terminal, and waiting for a reason to stop.
#pragma once

#include <csignal>

#include "core/base/vocabulary.h"
#include "store/base/descriptor.h"

namespace logstor::cli {

// Forks. The parent waits until the child has either become ready or failed.
class Background {
 public:
  // Call before there are threads.
  static Result<Background> fork();

  bool is_child() const { return is_child_; }
  Status wait_for_child();
  // Lets the parent return. From then on the child's messages go to syslog alone.
  void report_ready();
  void report_failure(const Error& error);

 private:
  Background(sphere::Descriptor pipe, bool is_child)
      : pipe_(std::move(pipe)), is_child_(is_child) {}

  void tell_parent(const std::string& message);

  sphere::Descriptor pipe_;
  bool is_child_;
};

// Takes over SIGTERM, SIGINT and SIGHUP, so that they cannot cut a commit short.
class StopSignal {
 public:
  // Call before there are threads.
  StopSignal();

  // From any thread.
  static void raise();
  void wait() const;

 private:
  sigset_t signals_{};
};

// If one has started this process and listens, as systemd does for a unit of Type=notify.
void tell_service_manager_of_readiness();

// Tells the kernel that memory reclaim may be waiting for this process, so that its own allocations
// must not wait for reclaim. Call before there are threads. False without CAP_SYS_RESOURCE.
bool become_io_flusher();

}  // namespace logstor::cli
