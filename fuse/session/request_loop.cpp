#include "fuse/session/request_loop.h"

#include <fcntl.h>
#include <linux/fuse.h>

#include <csignal>
#include <cstdlib>

namespace logstor::mounted {
namespace {

using namespace std::chrono_literals;

constexpr size_t kThreads = 12;  // Each may come to hold two buffers of 1 MiB.
constexpr uint32_t kSmallWrite = 128 << 10;
constexpr auto kSlow = 50us;
constexpr auto kStall = 2ms;
constexpr int kWakeSignal = SIGUSR1;

// These take turns in the volume. On several threads they would only keep each other slow.
bool is_small_plain_write(const fuse_in_header& header) {
  return header.opcode == FUSE_WRITE && header.len < kSmallWrite &&
         (reinterpret_cast<const fuse_write_in*>(&header + 1)->flags & O_DSYNC) == 0;
}

}  // namespace

RequestLoop::RequestLoop(fuse_session* session, std::function<void()> on_end)
    : session_(session), on_end_(std::move(on_end)) {
  struct sigaction interrupt {};
  interrupt.sa_handler = [](int) {};
  ::sigaction(kWakeSignal, &interrupt, nullptr);
  while (threads_.size() < kThreads) threads_.emplace_back([this] { serve(); });
}

RequestLoop::~RequestLoop() {
  Lock lock(mutex_);
  stopping_ = true;
  followers_.notify_all();
  // Only a signal ends the leader's read, and one may come just before that starts.
  while (receiver_) {
    ::pthread_kill(*receiver_, kWakeSignal);
    followers_.wait_for(lock, 1ms);
  }
  lock.unlock();
  for (std::thread& thread : threads_) thread.join();
}

void RequestLoop::serve() {
  fuse_buf buffer{};  // NOLINT(bugprone-invalid-enum-default-initialization): no flags.
  Lock lock(mutex_);
  while (wait_for_lead(lock)) {
    while (!stopping_ && lead(lock, buffer)) {
    }
  }
  std::free(buffer.mem);
}

bool RequestLoop::wait_for_lead(Lock& lock) {
  while (!stopping_ && has_leader_) {
    if (has_watcher_ || (watched_ == received_ && leader_runs_ == 0)) {
      followers_.wait(lock);
      continue;
    }
    has_watcher_ = true;
    watched_ = received_;
    const bool timed_out = followers_.wait_for(lock, kStall) == std::cv_status::timeout;
    has_watcher_ = false;
    if (timed_out && leader_runs_ != 0 && leader_runs_ <= watched_) break;
  }
  has_leader_ = true;
  leader_runs_ = 0;
  return !stopping_;
}

bool RequestLoop::lead(Lock& lock, fuse_buf& buffer) {
  receiver_ = ::pthread_self();
  lock.unlock();
  const int size = fuse_session_receive_buf(session_, &buffer);
  if (size <= 0 && size != -EINTR) on_end_();
  lock.lock();
  receiver_.reset();
  if (size <= 0) {
    stopping_ = stopping_ || size != -EINTR;
    return true;
  }

  const uint64_t request = ++received_;
  // Splicing is off, so the request is always in memory.
  const auto& header = *static_cast<const fuse_in_header*>(buffer.mem);
  bool& was_slow = was_slow_[header.opcode % was_slow_.size()];
  const bool slow = was_slow && !is_small_plain_write(header);
  has_leader_ = !slow;
  leader_runs_ = slow ? 0 : request;
  const bool needs_follower = slow || !has_watcher_;
  lock.unlock();
  if (needs_follower) followers_.notify_one();

  const auto start = std::chrono::steady_clock::now();
  fuse_session_process_buf(session_, &buffer);
  const auto took = std::chrono::steady_clock::now() - start;

  lock.lock();
  was_slow = took > kSlow;
  if (leader_runs_ != request) return false;
  leader_runs_ = 0;
  return true;
}

}  // namespace logstor::mounted
