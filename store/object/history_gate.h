// Lets the global collector and evolution find a moment at which no history runs. Thread-safe.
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
  using Entered = std::unique_ptr<HistoryGate, Leave>;
  using Closed = std::unique_ptr<HistoryGate, Reopen>;

  explicit HistoryGate(std::chrono::milliseconds timeout) : timeout_(timeout) {}

  std::chrono::milliseconds timeout() const { return timeout_; }

  Entered enter() {
    std::unique_lock lock(mutex_);
    changed_.wait(lock, [&] { return closers_ == 0; });
    ++inside_;
    return Entered(this);
  }

  // Gives up in the end, because a thread inside one history may be waiting to start another.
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
