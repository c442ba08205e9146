#include "store/segment/locking.h"

#include <algorithm>
#include <thread>

namespace sphere {

Status lock_all(std::vector<Device*> devices, Takeover takeover, std::chrono::milliseconds wait) {
  constexpr auto kLockRetry = std::chrono::milliseconds(10);
  for (const Device* device : devices) {
    // Its lock means nothing to another host, which could go on writing to it.
    if (takeover == Takeover::kAlways && !device->is_remote() && !device->is_file()) {
      return fail(Fault::kInvalid,
                  "{}: no host can be fenced off a block device; make sure that the other is off, "
                  "and do without --takeover",
                  device->name());
    }
  }
  // Nobody is fenced by one who then fails to get a file.
  std::ranges::stable_partition(devices, [](const Device* each) { return !each->is_remote(); });
  const auto deadline = std::chrono::steady_clock::now() + wait;
  for (Device* device : devices) {
    Status locked = device->lock(takeover);
    while (locked.failed_with(Fault::kBusy) && std::chrono::steady_clock::now() < deadline) {
      std::this_thread::sleep_for(kLockRetry);
      locked = device->lock(takeover);
    }
    TRY(locked);
    // The store's writer is dead to the cluster by now. Whoever lives and has another of the images
    // is a stranger, whose image has been listed by mistake.
    if (device->is_remote() && takeover == Takeover::kAlways) takeover = Takeover::kIfDead;
  }
  return {};
}

}  // namespace sphere
