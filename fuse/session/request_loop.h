// The threads that take requests from the kernel and run them.
//
// One thread at a time leads: it alone receives requests, and it runs them itself, because waking
// another thread costs more than most of them do. A deputy takes the lead when a request arrives
// behind one of a kind that has lately been slow, or when any request stalls.
#pragma once

#include <array>
#include <condition_variable>
#include <functional>
#include <mutex>
#include <thread>
#include <vector>

#include "fuse/session/libfuse.h"
#include "fuse/session/request_queue.h"

namespace logstor::mounted {

class RequestLoop {
 public:
  // `on_end` is called once the kernel has ended the session, or cannot be read from.
  RequestLoop(fuse_session* session, RequestQueue queue, std::function<void(Status)> on_end);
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
  bool lead(Lock& lock, RequestBuffer& buffer);
  void set_alarm(bool on);
  void stop();

  fuse_session* session_;
  RequestQueue queue_;
  std::function<void(Status)> on_end_;

  std::mutex mutex_;
  std::condition_variable followers_;
  bool stopping_ = false;
  bool has_leader_ = false;
  bool has_follower_ = false;
  bool follower_sleeps_ = false;  // It has seen no request, so it no longer looks for a stall.
  bool alarm_is_set_ = false;
  uint64_t received_ = 0;           // Numbers the requests.
  uint64_t leader_runs_ = 0;        // The request that the leader is running, or zero.
  std::array<int, 64> slowness_{};  // By opcode.
  std::vector<std::thread> threads_;
};

}  // namespace logstor::mounted
