// Carries a stream between this process's standard input or output and a pipe to the daemon, on a
// thread of its own.
#pragma once

#include <future>

#include "core/backup/stream/descriptor_io.h"
#include "store/base/descriptor.h"

namespace logstor::cli {

enum class Flow { kNone, kIn, kOut };

class Relay {
 public:
  Relay() = default;
  ~Relay() { is_abandoned_.store(true); }
  Relay(const Relay&) = delete;
  Relay& operator=(const Relay&) = delete;

  // Returns the daemon's end. `interrupted` is asked, on the thread, while it waits.
  Result<sphere::Descriptor> start(Flow flow, const Waiting& interrupted);
  // After a success it waits for the rest of the stream. It fails if the standard stream did, which
  // is then the cause of the daemon's failure too.
  Status finish(bool has_succeeded);

 private:
  std::atomic<bool> is_abandoned_ = false;
  std::future<Status> outcome_;  // Destroying it waits.
};

ByteSource standard_input(const Waiting& while_waiting);
ByteSink standard_output(const Waiting& while_waiting);

}  // namespace logstor::cli
