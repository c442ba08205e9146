// Copies a backup stream between the command's standard input or output and a pipe to the daemon,
// on a background thread. The daemon thus never does I/O on the user's file, which could hang it.
// One thread owns a Relay, and calls start() and then finish().
#pragma once

#include <atomic>
#include <thread>

#include "cli/requests/commands.h"
#include "core/backup/stream/descriptor_io.h"
#include "store/base/descriptor.h"

namespace logstor::cli {

class Relay {
 public:
  Relay() = default;
  ~Relay();
  Relay(const Relay&) = delete;
  Relay& operator=(const Relay&) = delete;

  // Creates the pipe, starts the thread, and returns the end of the pipe to pass to the daemon. If
  // `flow` is kNone, this only returns an empty Descriptor. `interrupted` must be set. The
  // background thread calls it while waiting for I/O, and gives up if it fails. Fails with the
  // system error if no pipe can be created, and with kIo if the thread cannot start.
  Result<sphere::Descriptor> start(Flow flow, const Waiting& interrupted);
  // Waits for the thread. `has_succeeded` is the outcome of the daemon's command: if true, the rest
  // of the stream is copied, and if false, the thread gives up when it next has to wait. Fails if
  // reading standard input or writing standard output failed. If the daemon's command failed too,
  // the caller should report the error of finish(), because that is the cause. An error from
  // `interrupted` is passed on as well, except kBusy after a failed command.
  Status finish(bool has_succeeded);

 private:
  std::atomic<bool> is_abandoned_ = false;
  Status outcome_;  // To be read once the thread has ended.
  std::thread thread_;
};

// Standard input and output as a source and a sink. standard_output() also ignores SIGPIPE.
ByteSource standard_input(const Waiting& while_waiting);
ByteSink standard_output(const Waiting& while_waiting);

}  // namespace logstor::cli
