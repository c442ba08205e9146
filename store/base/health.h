// Records the first fatal error of an open store. A failure that "stops the store" is one that is
// recorded here. From then on check() fails, so the store is read-only until it is opened again.
//
// The first failure is final because, after a failed flush, the contents of the device are unknown,
// and a retry may report success although data was lost. Thread-safe; the caller may hold any lock.
#pragma once

#include <atomic>
#include <mutex>

#include "store/base/result.h"

namespace sphere {

// The error for a change to a store that was opened read-only.
inline Failure store_is_read_only() {
  return fail(Fault::kReadOnly, "the store is open read-only");
}

class Health {
 public:
  // Succeeds while the store is running. Once it has stopped, fails with kIo and the message of the
  // error that stopped it.
  Status check() const {
    if (!stopped_.load()) return {};
    return fail(Fault::kIo, "the store turned read-only after an error: {}", reason_);
  }

  // Stops the store if `status` is a failure. Returns `status` unchanged.
  Status require(Status status) {
    if (!status) stop(status.error());
    return status;
  }

  // Stops the store. Only the first call has any effect.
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
