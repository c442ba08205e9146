// Reads FUSE requests from /dev/fuse, and provides the two ways in which the threads of the
// RequestLoop wait for them. One thread at a time (the leader) may call receive(), and one other
// (the follower) may call watch(). set_alarm(), wake_watcher() and stop() may be called from any
// thread. The queue takes no locks.
#pragma once

#include <linux/fuse.h>

#include <chrono>
#include <memory>
#include <optional>

#include "core/base/vocabulary.h"
#include "store/base/descriptor.h"
#include "store/base/sector_buffer.h"

namespace logstor::mounted {

constexpr unsigned kLargestWrite = 1 << 20;

// A buffer for one request, offset so that the data of a WRITE starts on a page boundary. Direct
// I/O needs that, and some processors copy several times as fast between equally aligned pages. The
// buffer is not initialised, so only the pages that have been filled use memory.
class RequestBuffer {
 public:
  MutableBytes all() {
    return std::as_writable_bytes(std::span(*pages_))
        .subspan(sphere::kSectorSize - sizeof(fuse_in_header) - sizeof(fuse_write_in));
  }

 private:
  using Pages = std::array<sphere::SectorBytes, 2 + kLargestWrite / sphere::kSectorSize>;
  std::unique_ptr<Pages> pages_ = std::make_unique_for_overwrite<Pages>();
};

class RequestQueue {
 public:
  // `device` is the session's descriptor of /dev/fuse. It must outlive the queue, and is made
  // non-blocking. Fails with the system error if the eventfds or epolls cannot be set up.
  static Result<RequestQueue> open(int device);

  // Waits for the next request, reads it into `buffer` and returns its bytes. Returns an empty span
  // if the kernel has ended the session, or if stop() has been called and no request is waiting.
  // Fails with the system error if the device cannot be read.
  Result<MutableBytes> receive(RequestBuffer& buffer);

  // Waits without reading a request. Returns true as soon as a request is waiting while the alarm
  // is on. Returns false after `timeout`, if one is given, or after wake_watcher() or stop().
  bool watch(std::optional<std::chrono::milliseconds> timeout) const;
  // Turns the alarm on or off. While the alarm is on, a request that is waiting to be read wakes
  // watch().
  void set_alarm(bool on) const;
  // Makes the current or the next watch() return.
  void wake_watcher() const;

  // Wakes receive() and watch(), and keeps both from ever blocking again.
  void stop() const;

 private:
  using Clock = std::chrono::steady_clock;

  explicit RequestQueue(int device) : device_(device) {}

  void yield_core();

  int device_;
  sphere::Descriptor stop_, wake_event_;  // Both are eventfds.
  sphere::Descriptor waiting_;            // An epoll of the device.
  sphere::Descriptor watched_;            // An epoll of those three. The alarm unmasks the last.
  bool is_busy_ = false;                  // The last request came after only a short wait.
  Clock::time_point no_polling_until_;
};

}  // namespace logstor::mounted
