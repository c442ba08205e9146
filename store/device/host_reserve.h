// Space that is set aside on a copy-on-write host, such as Btrfs or XFS with reflinks. On such a
// host even an overwrite needs new space, so a full host would refuse the log and the metadata
// pages, and nothing could be deleted any more. A write that the host refuses gets a slice of the
// reserve instead. The store then takes no new data until the whole reserve is back.
//
// Thread-safe. The caller may hold any lock.
#pragma once

#include <functional>
#include <mutex>

#include "store/base/result.h"

namespace sphere {

class HostReserve {
 public:
  // Makes the reserve occupy exactly `bytes` of the host. Fails with kNoSpace if the host is full.
  // A failure must leave the reserve as it was.
  using Resize = std::function<Status(uint64_t bytes)>;

  // The reserve is released in slices, so that other users of the host cannot take all of it at
  // once. It starts empty.
  HostReserve(uint64_t slice_bytes, uint64_t slices, Resize resize)
      : slice_bytes_(slice_bytes), slices_(slices), resize_(std::move(resize)) {}

  // Takes the missing slices from the host. Fails with kNoSpace unless it has all of them
  // afterwards.
  Status refill() { return refill_to(slices_); }

  // Calls `write`. For as long as that fails with kNoSpace and a slice is left, releases one slice
  // and calls it again. Returns the last result.
  template <class Write>
  Status retry_for_space(const Write& write) {
    return retry_keeping(0, write);
  }
  // The same for allocating a block, which gets only half of the reserve. A refused allocation
  // fails one change, while a refused write of the log stops the store.
  template <class Allocate>
  Status retry_allocation(const Allocate& allocate) {
    TRY(refill_to(slices_ / 2));  // Or else it would take the slices that writes have released.
    return retry_keeping(slices_ / 2, allocate);
  }

 private:
  Status refill_to(uint64_t slices) {
    const std::lock_guard lock(mutex_);
    for (; held_ < slices; ++held_) TRY(resize_((held_ + 1) * slice_bytes_));
    return {};
  }

  template <class Change>
  Status retry_keeping(uint64_t slices, const Change& change) {
    Status changed = change();
    while (changed.failed_with(Fault::kNoSpace) && release_slice(slices)) changed = change();
    return changed;
  }

  bool release_slice(uint64_t keeping) {
    const std::lock_guard lock(mutex_);
    if (held_ <= keeping || !resize_((held_ - 1) * slice_bytes_)) return false;
    --held_;
    return true;
  }

  const uint64_t slice_bytes_;
  const uint64_t slices_;
  const Resize resize_;
  std::mutex mutex_;
  uint64_t held_ = 0;
};

}  // namespace sphere
