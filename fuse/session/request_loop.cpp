#include "fuse/session/request_loop.h"

#include <algorithm>
#include <csignal>
#include <cstdlib>

namespace logstor::mounted {
namespace {

constexpr int kWakeSignal = SIGUSR1;

}  // namespace

RequestLoop::RequestLoop(fuse_session* session, std::function<void()> on_end)
    : session_(session), on_end_(std::move(on_end)) {
  struct sigaction interrupt {};
  interrupt.sa_handler = [](int) {};
  ::sigaction(kWakeSignal, &interrupt, nullptr);
  const unsigned count = getenv("LT") ? (unsigned)atoi(getenv("LT")) : 4;
  for (unsigned i = 0; i < count; ++i) threads_.emplace_back([this] { serve(); });
}

RequestLoop::~RequestLoop() {
  stopping_.store(true);
  while (finished_.load() < threads_.size()) {
    for (std::thread& thread : threads_) ::pthread_kill(thread.native_handle(), kWakeSignal);
    std::this_thread::sleep_for(std::chrono::milliseconds(1));
  }
  for (std::thread& thread : threads_) thread.join();
}

void RequestLoop::serve() {
  fuse_buf buffer{};
  while (!stopping_.load()) {
    const int size = fuse_session_receive_buf(session_, &buffer);
    if (size == -EINTR) continue;
    if (size <= 0) break;
    fuse_session_process_buf(session_, &buffer);
  }
  std::free(buffer.mem);
  finished_.fetch_add(1);
  on_end_();
}

}  // namespace logstor::mounted
