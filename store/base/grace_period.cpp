#include "store/base/grace_period.h"

#include <chrono>
#include <thread>

namespace sphere {

GracePeriod::Reader::Reader(GracePeriod& period) {
  for (;;) {
    const unsigned side = period.side_.load();
    count_ = &period.readers_[side];
    count_->fetch_add(1);
    if (period.side_.load() == side) return;
    // A waiter switched sides meanwhile, and the next one would not look at this side.
    count_->fetch_sub(1);
  }
}

void GracePeriod::wait() {
  const std::lock_guard lock(waiter_);
  const unsigned old_side = side_.fetch_xor(1);
  while (readers_[old_side].load() != 0) std::this_thread::sleep_for(std::chrono::microseconds(20));
}

}  // namespace sphere
