// The latch that stops a store for good. After a failed flush nobody knows what the device holds,
// and a second try may report success over lost data, so the first failure is final. Thread-safe.
#pragma once

#include <atomic>
#include <mutex>

#include "store/base/result.h"

namespace sphere {

class Health {
 public:
  // Fails once the store has stopped, with the reason.
  Status check() const {
    if (!stopped_.load()) return {};
    return fail(Fault::kIo, "the store turned read-only after an error: {}", reason_);
  }

  // Stops the store if `status` is a failure, and passes it on.
  Status require(Status status) {
    if (!status) stop(status.error());
    return status;
  }

  void stop(const Error& error) {
    std::call_once(once_, [&] {
      reason_ = error.message;
      stopped_.store(true);
    });
  }

 private:
  std::once_flag once_;
  std::atomic<bool> stopped_ = false;
  std::string reason_;  // Written once, before `stopped_`.
};

}  // namespace sphere
