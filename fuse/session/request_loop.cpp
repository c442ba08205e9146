#include "fuse/session/request_loop.h"

#include <fcntl.h>

#include <algorithm>

#include "store/base/threads.h"

namespace logstor::mounted {
namespace {

using namespace std::chrono_literals;

constexpr size_t kThreads = 12;  // Each may come to hold two buffers of 1 MiB.
constexpr uint32_t kSmallWrite = 128 << 10;
constexpr auto kSlow = 50us;
constexpr auto kStall = 2ms;

// Preemption makes any request slow now and then, so one slow request proves nothing. A slow
// request adds two to the score of its opcode, and a quick one subtracts one. The score therefore
// stays high only if at least a third of the requests are slow.
constexpr int kHighSlowness = 6;

int updated(int slowness, bool was_slow) {
  return std::clamp(slowness + (was_slow ? 2 : -1), 0, 2 * kHighSlowness);
}

// The volume's write lock serialises small writes, so on several threads they would only slow each
// other down.
bool is_small_plain_write(const fuse_in_header& header) {
  return header.opcode == FUSE_WRITE && header.len < kSmallWrite &&
         (reinterpret_cast<const fuse_write_in*>(&header + 1)->flags & O_DSYNC) == 0;
}

}  // namespace

Result<std::unique_ptr<RequestLoop>> RequestLoop::start(fuse_session* session, RequestQueue queue,
                                                        std::function<void(Status)> on_end) {
  std::unique_ptr<RequestLoop> self(new RequestLoop(session, std::move(queue), std::move(on_end)));
  self->threads_.reserve(kThreads);
  while (self->threads_.size() < kThreads) {
    self->threads_.push_back(TRY(sphere::start_thread(
        [loop = self.get(), buffer = RequestBuffer()]() mutable { loop->serve(buffer); })));
  }
  return self;
}

RequestLoop::~RequestLoop() {
  {
    const std::lock_guard lock(mutex_);
    stop();
  }
  for (std::thread& thread : threads_) thread.join();
}

void RequestLoop::stop() {
  stopping_ = true;
  queue_.stop();
  idle_threads_.notify_all();
}

void RequestLoop::serve(RequestBuffer& buffer) {
  Lock lock(mutex_);
  while (wait_for_lead(lock)) {
    while (!stopping_ && lead(lock, buffer)) {
    }
  }
}

bool RequestLoop::wait_for_lead(Lock& lock) {
  idle_threads_.wait(lock, [&] { return stopping_ || !has_follower_; });
  has_follower_ = true;
  for (uint64_t watched = 0; !stopping_ && has_leader_;) {
    const bool sleeps = std::exchange(watched, received_) == received_ && leader_runs_ == 0;
    follower_sleeps_ = sleeps;
    lock.unlock();
    const bool is_called = queue_.watch(sleeps ? std::nullopt : std::optional(kStall));
    lock.lock();
    if (leader_runs_ != 0 && (is_called || leader_runs_ <= watched)) break;
  }
  set_alarm(false);
  has_follower_ = follower_sleeps_ = false;
  has_leader_ = true;
  leader_runs_ = 0;
  idle_threads_.notify_one();
  return !stopping_;
}

bool RequestLoop::lead(Lock& lock, RequestBuffer& buffer) {
  lock.unlock();
  Result<MutableBytes> bytes = sphere::catching([&] { return queue_.receive(buffer); });
  lock.lock();
  if (!bytes || bytes->empty()) {
    if (stopping_) return false;
    stop();
    lock.unlock();
    on_end_(bytes ? Status() : Failure(std::move(bytes.error())));
    lock.lock();
    return false;
  }

  const auto& header = *reinterpret_cast<const fuse_in_header*>(bytes->data());
  int& slowness = slowness_[header.opcode % slowness_.size()];
  const uint64_t request = leader_runs_ = ++received_;
  if (std::exchange(follower_sleeps_, false)) queue_.wake_watcher();
  set_alarm(slowness >= kHighSlowness && !is_small_plain_write(header));
  lock.unlock();

  fuse_buf message{};  // NOLINT(bugprone-invalid-enum-default-initialization): no flags.
  message.mem = bytes->data();
  message.size = bytes->size();
  const auto start = std::chrono::steady_clock::now();
  fuse_session_process_buf(session_, &message);
  const auto took = std::chrono::steady_clock::now() - start;

  lock.lock();
  slowness = updated(slowness, took > kSlow);
  if (leader_runs_ != request) return false;
  leader_runs_ = 0;
  set_alarm(false);
  return true;
}

void RequestLoop::set_alarm(bool on) {
  if (std::exchange(alarm_is_set_, on) != on) queue_.set_alarm(on);
}

}  // namespace logstor::mounted
