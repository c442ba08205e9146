// A thread for the requests that have to wait for a command, such as the open of a snapshot that is
// being deleted. There are few request threads, so a dozen such requests would otherwise stop all
// reads and writes of the mount.
//
// Thread-safe, except for start() and stop().
#pragma once

#include <condition_variable>
#include <deque>
#include <functional>
#include <mutex>
#include <thread>

#include "core/base/vocabulary.h"

namespace logstor::mounted {

class DeferredRequests {
 public:
  DeferredRequests() = default;
  ~DeferredRequests() { stop(); }
  DeferredRequests(const DeferredRequests&) = delete;
  DeferredRequests& operator=(const DeferredRequests&) = delete;

  // Starts the thread, or fails with kIo.
  Status start();
  // Waits until every handler has run, and ends the thread. add() must not be called afterwards.
  void stop();

  // Runs `handler` after those that were added before it. It must reply, and must not throw.
  void add(std::function<void()> handler);

 private:
  void run();

  std::mutex mutex_;
  std::condition_variable changed_;
  std::deque<std::function<void()>> handlers_;
  bool stopping_ = false;
  std::thread thread_;
};

}  // namespace logstor::mounted
