// The threads that take requests from the kernel and run them.
//
// One thread at a time leads: it alone waits for requests, and it runs quick ones itself, because
// waking another thread costs more than they do. It hands the lead on before a kind of request
// that was slow last time, and loses it if a request stalls unexpectedly.
#pragma once

#include <array>
#include <condition_variable>
#include <functional>
#include <mutex>
#include <optional>
#include <thread>
#include <vector>

#include "fuse/session/libfuse.h"

namespace logstor::mounted {

class RequestLoop {
 public:
  // `on_end` is called once the kernel has ended the session.
  RequestLoop(fuse_session* session, std::function<void()> on_end);
  // Lets the running requests finish.
  ~RequestLoop();
  RequestLoop(const RequestLoop&) = delete;
  RequestLoop& operator=(const RequestLoop&) = delete;

 private:
  using Lock = std::unique_lock<std::mutex>;

  void serve();
  // False if the loop is stopping.
  bool wait_for_lead(Lock& lock);
  // Receives and runs one request. False if this thread no longer leads.
  bool lead(Lock& lock, fuse_buf& buffer);

  fuse_session* session_;
  std::function<void()> on_end_;

  std::mutex mutex_;
  std::condition_variable followers_;
  bool stopping_ = false;
  bool has_leader_ = false;
  bool has_watcher_ = false;           // A follower that wakes now and then, to look for a stall.
  uint64_t received_ = 0;              // Numbers the requests.
  uint64_t leader_runs_ = 0;           // The request that the leader is running, or zero.
  uint64_t watched_ = 0;               // `received_` when the watcher last looked.
  std::array<bool, 64> was_slow_{};    // By opcode.
  std::optional<pthread_t> receiver_;  // The leader, while it waits for a request.
  std::vector<std::thread> threads_;
};

}  // namespace logstor::mounted
