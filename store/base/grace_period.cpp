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
    // wait() switched sides between the two loads. The next wait() would check only the other
    // side's count and miss this reader, so register again.
    count_->fetch_sub(1);
  }
}

void GracePeriod::wait() {
  const std::lock_guard lock(waiter_);
  const unsigned old_side = side_.fetch_xor(1);
  while (readers_[old_side].load() != 0) std::this_thread::sleep_for(std::chrono::microseconds(20));
}

}  // namespace sphere
