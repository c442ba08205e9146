// Shared and exclusive locks on partitions (blocks of objects). A history (transaction) holds a
// shared lock on each partition that it changes, until it ends. The partition collector holds the
// exclusive lock on the one partition that it is copying. Readers take no lock.
//
// These locks cannot deadlock, because there is only one collector and it never waits for a
// partition lock. Thread-safe. No call can fail.
#pragma once

#include <absl/container/flat_hash_map.h>

#include <condition_variable>
#include <mutex>

#include "store/partition/partition_format.h"

namespace sphere {

class PartitionLocks {
 public:
  // Takes a shared lock. Waits while the collector holds the partition.
  void share(PartitionId id) {
    std::unique_lock lock(mutex_);
    released_.wait(lock, [&] { return exclusive_ != id; });
    ++sharers_[id];
  }

  void unshare(PartitionId id) {
    const std::lock_guard lock(mutex_);
    if (--sharers_.at(id) == 0) sharers_.erase(id);
  }

  // Whether another history also holds a shared lock on the partition. The caller must hold one.
  bool is_contended(PartitionId id) const {
    const std::lock_guard lock(mutex_);
    return sharers_.at(id) > 1;
  }

  // Takes the exclusive lock, or returns false at once if a history holds a shared one. Only one
  // partition may be locked exclusively at a time: a second call before release_exclusive() aborts
  // the process.
  bool try_exclude(PartitionId id) {
    const std::lock_guard lock(mutex_);
    INVARIANT(exclusive_ == PartitionId{});
    if (sharers_.contains(id)) return false;
    exclusive_ = id;
    return true;
  }

  // Releases the exclusive lock, and wakes the histories that wait for it.
  void release_exclusive() {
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
