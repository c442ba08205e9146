// The pool of threads that read FUSE requests from the kernel and run their handlers.
//
// The threads use the leader/follower pattern. Only the leader reads requests, and it runs each one
// itself, because waking another thread costs more than most requests do. One follower watches the
// leader, and the other threads sleep. The follower becomes the leader in two cases: the leader's
// request has run for 2 ms, or a new request arrives while the leader is running a type of request
// that has lately been slow. The old leader finishes its request and rejoins the pool.
//
// An internal mutex guards the loop's state. It is not held while a handler or `on_end` runs.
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
  // Starts the threads. `on_end` is called at most once, on one of those threads: with success when
  // the kernel ends the session, or with the error if /dev/fuse cannot be read. The loop then takes
  // no more requests. `on_end` must not destroy the loop, because the destructor joins its thread.
  // Fails with kIo if a thread cannot start.
  static Result<std::unique_ptr<RequestLoop>> start(fuse_session* session, RequestQueue queue,
                                                    std::function<void(Status)> on_end);
  // Stops taking requests and waits for the running ones to finish. Does not call `on_end`.
  ~RequestLoop();
  RequestLoop(const RequestLoop&) = delete;
  RequestLoop& operator=(const RequestLoop&) = delete;

 private:
  using Lock = std::unique_lock<std::mutex>;

  RequestLoop(fuse_session* session, RequestQueue queue, std::function<void(Status)> on_end)
      : session_(session), queue_(std::move(queue)), on_end_(std::move(on_end)) {}

  void serve(RequestBuffer& buffer);
  // Waits until this thread is the follower, and then until it is the leader. Returns false if the
  // loop is stopping.
  bool wait_for_lead(Lock& lock);
  // Receives and runs one request. Returns false if this thread is no longer the leader.
  bool lead(Lock& lock, RequestBuffer& buffer);
  void set_alarm(bool on);
  void stop();

  fuse_session* session_;
  RequestQueue queue_;
  std::function<void(Status)> on_end_;

  std::mutex mutex_;
  std::condition_variable idle_threads_;
  bool stopping_ = false;
  bool has_leader_ = false;
  bool has_follower_ = false;
  bool follower_sleeps_ = false;  // It saw no request lately, so it waits with no timeout.
  bool alarm_is_set_ = false;
  uint64_t received_ = 0;           // Counts the requests, which numbers them.
  uint64_t leader_runs_ = 0;        // The request that the leader is running, or zero.
  std::array<int, 64> slowness_{};  // By opcode: a score of recent slow requests.
  std::vector<std::thread> threads_;
};

}  // namespace logstor::mounted
