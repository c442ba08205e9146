// A grace period, as in RCU. A thread that wants to free something (a sector, a page, a device)
// first makes it unreachable, and then calls wait(), which blocks until every reader that may
// already have looked it up has finished. Unlike a reader-writer lock, it never blocks a reader.
// Thread-safe, and cannot fail.
#pragma once

#include <array>
#include <atomic>
#include <mutex>

namespace sphere {

class GracePeriod {
 public:
  // Marks a read in progress. Create a Reader before the look-up, and keep it until the last use of
  // what the look-up found.
  class Reader {
   public:
    explicit Reader(GracePeriod& period);
    ~Reader() { count_->fetch_sub(1); }
    Reader(const Reader&) = delete;
    Reader& operator=(const Reader&) = delete;

   private:
    std::atomic<unsigned>* count_;
  };

  // Returns once every Reader that existed at the time of the call has been destroyed. The calling
  // thread must not hold a Reader, or it waits for ever.
  void wait();

 private:
  std::mutex waiter_;
  std::atomic<unsigned> side_ = 0;
  std::array<std::atomic<unsigned>, 2> readers_{};
};

}  // namespace sphere
