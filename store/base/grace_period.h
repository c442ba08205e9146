// Lets whoever frees a place wait for the readers that may have looked it up. Unlike a lock, it
// never delays a reader. Thread-safe.
#pragma once

#include <array>
#include <atomic>
#include <mutex>

namespace sphere {

class GracePeriod {
 public:
  // Held from before the look-up until the last use of what it found.
  class Reader {
   public:
    explicit Reader(GracePeriod& period);
    ~Reader() { count_->fetch_sub(1); }
    Reader(const Reader&) = delete;
    Reader& operator=(const Reader&) = delete;

   private:
    std::atomic<unsigned>* count_;
  };

  // Returns once every Reader that existed at the call is gone. The caller must hold none.
  void wait();

 private:
  std::mutex waiter_;
  std::atomic<unsigned> side_ = 0;
  std::array<std::atomic<unsigned>, 2> readers_{};
};

}  // namespace sphere
