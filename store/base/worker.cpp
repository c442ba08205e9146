#include "store/base/worker.h"

#include <pthread.h>

namespace sphere {

void Worker::start(const char* name, std::function<void()> job) {
  thread_ = std::thread([this, name, job = std::move(job)] {
    pthread_setname_np(pthread_self(), name);
    run(job);
  });
}

void Worker::schedule(Clock::duration delay) {
  const Clock::time_point due = Clock::now() + delay;
  const std::lock_guard lock(mutex_);
  if (due_ && *due_ <= due) return;
  due_ = due;
  changed_.notify_one();
}

void Worker::stop() {
  {
    const std::lock_guard lock(mutex_);
    stopping_ = true;
    changed_.notify_one();
  }
  if (thread_.joinable()) thread_.join();
}

void Worker::run(const std::function<void()>& job) {
  std::unique_lock lock(mutex_);
  while (!stopping_) {
    if (!due_) {
      changed_.wait(lock);
    } else if (const Clock::time_point due = *due_; Clock::now() < due) {
      changed_.wait_until(lock, due);
    } else {
      due_.reset();
      lock.unlock();
      job();
      lock.lock();
    }
  }
}

}  // namespace sphere
