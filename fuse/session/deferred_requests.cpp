#include "fuse/session/deferred_requests.h"

#include <pthread.h>

#include "store/base/threads.h"

namespace logstor::mounted {

Status DeferredRequests::start() {
  thread_ = TRY(sphere::start_thread([this] { run(); }));
  return {};
}

void DeferredRequests::stop() {
  {
    const std::lock_guard lock(mutex_);
    stopping_ = true;
    changed_.notify_one();
  }
  if (thread_.joinable()) thread_.join();
}

void DeferredRequests::add(std::function<void()> handler) {
  const std::lock_guard lock(mutex_);
  handlers_.push_back(std::move(handler));
  changed_.notify_one();
}

void DeferredRequests::run() {
  pthread_setname_np(pthread_self(), "deferred opens");
  for (std::unique_lock lock(mutex_);;) {
    changed_.wait(lock, [&] { return stopping_ || !handlers_.empty(); });
    if (handlers_.empty()) return;
    const std::function<void()> handler = std::move(handlers_.front());
    handlers_.pop_front();
    lock.unlock();
    handler();
    lock.lock();
  }
}

}  // namespace logstor::mounted
