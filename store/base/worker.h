// A background thread that runs one job when asked, and sleeps without a timer otherwise.
// Thread-safe. Requests made before start() wait for it, so a store can run with no threads at all.
#pragma once

#include <chrono>
#include <condition_variable>
#include <functional>
#include <mutex>
#include <optional>
#include <thread>

namespace sphere {

class Worker {
 public:
  using Clock = std::chrono::steady_clock;

  Worker() = default;
  ~Worker() { stop(); }
  Worker(const Worker&) = delete;
  Worker& operator=(const Worker&) = delete;

  void start(const char* name, std::function<void()> job);
  // Has the job run no later than `delay` from now. The earliest request wins.
  void schedule(Clock::duration delay = {});
  // Waits for a running job, and runs no more.
  void stop();

 private:
  void run(const std::function<void()>& job);

  std::mutex mutex_;
  std::condition_variable changed_;
  std::optional<Clock::time_point> due_;
  bool stopping_ = false;
  std::thread thread_;
};

}  // namespace sphere
