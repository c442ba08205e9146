// The threads that take requests from the kernel and run them.
#pragma once

#include <atomic>
#include <functional>
#include <thread>
#include <vector>

#include "fuse/session/libfuse.h"

namespace logstor::mounted {

class RequestLoop {
 public:
  // `on_end` is called, perhaps several times, once the kernel has ended the session.
  RequestLoop(fuse_session* session, std::function<void()> on_end);
  // Lets the running requests finish.
  ~RequestLoop();
  RequestLoop(const RequestLoop&) = delete;
  RequestLoop& operator=(const RequestLoop&) = delete;

 private:
  void serve();

  fuse_session* session_;
  std::function<void()> on_end_;
  std::atomic<bool> stopping_ = false;
  std::atomic<size_t> finished_ = 0;
  std::vector<std::thread> threads_;
};

}  // namespace logstor::mounted
