// Lets a job wait until no history (transaction) is running, and keep new ones from starting. Each
// history enters the gate when it begins. The global collector, schema evolution and the move of a
// partition table each close the gate. Several callers may hold the gate closed at once: it does
// not exclude them from each other. Thread-safe.
#pragma once

#include <chrono>
#include <condition_variable>
#include <memory>
#include <mutex>

#include "store/journal/log_space.h"

namespace sphere {

class HistoryGate {
  struct Leave {
    void operator()(HistoryGate* gate) const { gate->update(-1, 0); }
  };
  struct Reopen {
    void operator()(HistoryGate* gate) const { gate->update(0, -1); }
  };

 public:
  // Scope guards. Destroying an Entered leaves the gate, and destroying the last Closed reopens it.
  using Entered = std::unique_ptr<HistoryGate, Leave>;
  using Closed = std::unique_ptr<HistoryGate, Reopen>;

  explicit HistoryGate(std::chrono::milliseconds timeout) : timeout_(timeout) {}

  std::chrono::milliseconds timeout() const { return timeout_; }

  // Waits, with no timeout, while the gate is closed or being closed.
  Entered enter() {
    std::unique_lock lock(mutex_);
    changed_.wait(lock, [&] { return closers_ == 0; });
    ++inside_;
    return Entered(this);
  }

  // Blocks new histories, and waits for the running ones to end. If they have not ended after
  // timeout(), gives up its own hold on the gate and fails with kBusy. Waiting for ever could
  // deadlock, because a thread that is inside one history may be waiting to start another.
  Result<Closed> close() {
    update(0, 1);
    Closed closed(this);
    std::unique_lock lock(mutex_);
    if (changed_.wait_for(lock, timeout_, [&] { return inside_ == 0; })) return closed;
    return history_is_running();
  }

 private:
  void update(int inside, int closers) {
    const std::lock_guard lock(mutex_);
    inside_ += inside;
    closers_ += closers;
    changed_.notify_all();
  }

  const std::chrono::milliseconds timeout_;
  std::mutex mutex_;
  std::condition_variable changed_;
  int inside_ = 0;
  int closers_ = 0;
};

}  // namespace sphere
