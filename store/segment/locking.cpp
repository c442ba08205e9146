#include "store/segment/locking.h"

#include <algorithm>
#include <thread>

namespace sphere {

Status lock_all(std::vector<Device*> devices, Takeover takeover, std::chrono::milliseconds wait) {
  constexpr auto kLockRetry = std::chrono::milliseconds(10);
  for (const Device* device : devices) {
    // A block device's lock is local, so another machine could go on writing to the device.
    if (takeover == Takeover::kAlways && !device->is_remote() && !device->is_file()) {
      return fail(Fault::kInvalid,
                  "{}: no host can be fenced off a block device; make sure that the other is off, "
                  "and do without --takeover",
                  device->name());
    }
  }
  // Local devices come first, so that an open that fails to lock a file has fenced nobody.
  std::ranges::stable_partition(devices, [](const Device* each) { return !each->is_remote(); });
  const auto deadline = std::chrono::steady_clock::now() + wait;
  for (Device* device : devices) {
    Status locked = device->lock(takeover);
    while (locked.failed_with(Fault::kBusy) && std::chrono::steady_clock::now() < deadline) {
      std::this_thread::sleep_for(kLockRetry);
      locked = device->lock(takeover);
    }
    TRY(locked);
    // The store's previous writer is fenced from the whole cluster by now. A live client that holds
    // another of the images must be unrelated, and its image listed by mistake, so do not fence it.
    if (device->is_remote() && takeover == Takeover::kAlways) takeover = Takeover::kIfDead;
  }
  return {};
}

}  // namespace sphere
