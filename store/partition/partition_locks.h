// Keeps the collector out of the partitions that histories have changed, until they end, and
// histories out of the one that it is moving. Readers take no lock. Thread-safe.
//
// The collector never waits for a lock, and there is only one, so these cannot deadlock.
#pragma once

#include <absl/container/flat_hash_map.h>

#include <condition_variable>
#include <mutex>

#include "store/partition/partition_format.h"

namespace sphere {

class PartitionLocks {
 public:
  void share(PartitionId id) {
    std::unique_lock lock(mutex_);
    released_.wait(lock, [&] { return exclusive_ != id; });
    ++sharers_[id];
  }

  void unshare(PartitionId id) {
    const std::lock_guard lock(mutex_);
    if (--sharers_.at(id) == 0) sharers_.erase(id);
  }

  // Whether anyone shares the partition with the caller.
  bool is_contended(PartitionId id) const {
    const std::lock_guard lock(mutex_);
    return sharers_.at(id) > 1;
  }

  bool try_exclude(PartitionId id) {
    const std::lock_guard lock(mutex_);
    INVARIANT(exclusive_ == PartitionId{});
    if (sharers_.contains(id)) return false;
    exclusive_ = id;
    return true;
  }

  void cancel_draining() {
    const std::lock_guard lock(mutex_);
    exclusive_ = {};
    released_.notify_all();
  }

 private:
  mutable std::mutex mutex_;
  std::condition_variable released_;
  absl::flat_hash_map<PartitionId, unsigned> sharers_;
  PartitionId exclusive_{};
};

}  // namespace sphere
