// A background thread that runs one fixed job each time that it is scheduled, and otherwise sleeps
// without a timer. The job runs with no lock held, and must handle its own errors.
//
// schedule() is thread-safe, and the job itself may call it. start() and stop() are for the owner,
// one call at a time. A request made before start() stays pending until then, so a store can run
// with no background threads at all by never calling start().
#pragma once

#include <atomic>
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

  // Starts the thread, with `name` as its name in the kernel. Call it at most once. It throws if
  // the thread cannot start: see starting_threads().
  void start(const char* name, std::function<void()> job);
  // Asks for the job to run `delay` from now. Pending requests merge into one run, at the earliest
  // of their times. A request made while the job is running causes another run.
  void schedule(Clock::duration delay = {});
  // Waits for the job to return, if it is running, and ends the thread. Pending and later requests
  // are dropped. The job must not call this.
  void stop();
  // Whether stop() has been called. A long job should then return early.
  bool is_stopping() const { return stopping_.load(); }

 private:
  void run(const std::function<void()>& job);

  std::mutex mutex_;
  std::condition_variable changed_;
  std::optional<Clock::time_point> due_;
  std::atomic<bool> stopping_ = false;  // Set under `mutex_`.
  std::thread thread_;
};

}  // namespace sphere
