#include "fuse/session/request_queue.h"

#include <fcntl.h>
#include <poll.h>
#include <sched.h>
#include <sys/epoll.h>
#include <sys/eventfd.h>

namespace logstor::mounted {
namespace {

using namespace std::chrono_literals;

constexpr auto kBusyPoll = 50us;
constexpr auto kLongYield = 500us;
constexpr auto kPollingPause = 100ms;

bool control(int epoll, int operation, int fd, uint32_t events) {
  epoll_event event{events, {.fd = fd}};
  return ::epoll_ctl(epoll, operation, fd, &event) == 0;
}

}  // namespace

Result<RequestQueue> RequestQueue::open(int device) {
  RequestQueue self(device);
  const auto own = [](sphere::Descriptor& owner, int fd) {
    owner = sphere::Descriptor(fd);
    return fd >= 0;
  };
  if (!own(self.stop_, ::eventfd(0, EFD_CLOEXEC)) ||
      !own(self.wake_event_, ::eventfd(0, EFD_CLOEXEC)) ||
      !own(self.waiting_, ::epoll_create1(EPOLL_CLOEXEC)) ||
      !own(self.watched_, ::epoll_create1(EPOLL_CLOEXEC)) ||
      !control(self.waiting_.get(), EPOLL_CTL_ADD, device, EPOLLIN) ||
      !control(self.watched_.get(), EPOLL_CTL_ADD, self.waiting_.get(), 0) ||
      !control(self.watched_.get(), EPOLL_CTL_ADD, self.stop_.get(), EPOLLIN) ||
      !control(self.watched_.get(), EPOLL_CTL_ADD, self.wake_event_.get(), EPOLLIN | EPOLLET) ||
      ::fcntl(device, F_SETFL, O_NONBLOCK) != 0) {
    return sphere::fail_errno(errno, "/dev/fuse", "wait for requests");
  }
  return self;
}

// Waking a core takes longer than most requests do. So while requests come in quick succession,
// this function busy-polls for the next one for a moment before it sleeps.
Result<MutableBytes> RequestQueue::receive(RequestBuffer& buffer) {
  const MutableBytes space = buffer.all();
  const Clock::time_point start = Clock::now();
  for (auto now = start;; now = Clock::now()) {
    const ssize_t size = ::read(device_, space.data(), space.size());
    if (size >= 0) {
      is_busy_ = now < start + 2 * kBusyPoll;
      return space.first(static_cast<size_t>(size));
    }
    // ECONNABORTED means that an unmount raced with the read of a request.
    if (errno == ENODEV || errno == ECONNABORTED) return MutableBytes();
    if (errno != EAGAIN && errno != EINTR && errno != ENOENT)
      return sphere::fail_errno(errno, "/dev/fuse", "read a request");
    if (is_busy_ && now < start + kBusyPoll && now >= no_polling_until_) {
      yield_core();
      continue;
    }
    std::array<pollfd, 2> sources{{{stop_.get(), POLLIN, 0}, {device_, POLLIN, 0}}};
    ::poll(sources.data(), sources.size(), -1);
    if (sources.front().revents != 0) return MutableBytes();
  }
}

// Yields, because the process that sends the requests may need this core. But a CPU-bound process
// would then keep the core for a whole time slice, whereas a thread that wakes from sleep would
// preempt it. So after a long yield, busy-polling is suspended for a while.
void RequestQueue::yield_core() {
  const Clock::time_point start = Clock::now();
  ::sched_yield();
  if (const Clock::time_point now = Clock::now(); now > start + kLongYield)
    no_polling_until_ = now + kPollingPause;
}

bool RequestQueue::watch(std::optional<std::chrono::milliseconds> timeout) const {
  epoll_event event{};
  const int milliseconds = timeout ? static_cast<int>(timeout->count()) : -1;
  return ::epoll_wait(watched_.get(), &event, 1, milliseconds) == 1 &&
         event.data.fd == waiting_.get();
}

// /dev/fuse wakes an epoll waiter whatever the event mask is, so the alarm masks a nested epoll
// that contains the device. Adding and removing the device instead would allocate kernel memory,
// and memory reclaim can wait for this daemon.
void RequestQueue::set_alarm(bool on) const {
  control(watched_.get(), EPOLL_CTL_MOD, waiting_.get(), on ? uint32_t{EPOLLIN} : 0);
}

void RequestQueue::wake_watcher() const { ::eventfd_write(wake_event_.get(), 1); }

void RequestQueue::stop() const { ::eventfd_write(stop_.get(), 1); }

}  // namespace logstor::mounted
