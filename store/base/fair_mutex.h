// A ticket lock: a mutex that threads acquire in the order in which they called lock(). With
// std::mutex, background work that unlocks and relocks for each small step can keep a request
// waiting until the whole job is done. It is not recursive, and cannot fail.
#pragma once

#include <condition_variable>
#include <cstdint>
#include <mutex>

namespace sphere {

class FairMutex {
 public:
  void lock() {
    std::unique_lock lock(mutex_);
    const uint64_t ticket = issued_++;
    turn_.wait(lock, [&] { return serving_ == ticket; });
  }

  void unlock() {
    const std::lock_guard lock(mutex_);
    if (++serving_ != issued_) turn_.notify_all();
  }

 private:
  std::mutex mutex_;
  std::condition_variable turn_;
  uint64_t issued_ = 0;
  uint64_t serving_ = 0;
};

}  // namespace sphere
