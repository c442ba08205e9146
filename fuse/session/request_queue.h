// The kernel's queue of requests, and the ways to wait for it. One thread at a time may receive,
// and one other may watch.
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

// Puts a write's data on a page boundary. Direct I/O needs that, and some processors copy several
// times as fast between equally aligned pages. It takes memory only as far as it is filled.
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
  // `device` is the session's, and has to outlive this.
  static Result<RequestQueue> open(int device);

  // Empty, once stop() has been called or the kernel has ended the session.
  Result<MutableBytes> receive(RequestBuffer& buffer);

  // True as soon as a request waits while the alarm is set. False after `patience`, if there is
  // any, or after a nudge().
  bool watch(std::optional<std::chrono::milliseconds> timeout) const;
  void set_alarm(bool on) const;
  void nudge() const;

  // Ends both kinds of wait, for good.
  void stop() const;

 private:
  using Clock = std::chrono::steady_clock;

  explicit RequestQueue(int device) : device_(device) {}

  void give_way();

  int device_;
  sphere::Descriptor stop_, nudge_;  // Both are eventfds.
  sphere::Descriptor waiting_;       // An epoll of the device.
  sphere::Descriptor watched_;       // An epoll of those three. The alarm unmasks the last.
  bool is_busy_ = false;             // The last request came soon.
  Clock::time_point no_lookout_until_;
};

}  // namespace logstor::mounted
