// The global collector's marks. It keeps whatever was reachable when it started, so while it runs,
// histories mark each object that they allocate or drop a reference to. Thread-safe.
#pragma once

#include <absl/container/flat_hash_map.h>

#include <atomic>
#include <mutex>
#include <span>

#include "store/object/object_format.h"

namespace sphere {

class Marks {
 public:
  // No history may be running. Objects in any other partition are new, and count as marked.
  void start(std::span<const PartitionId> partitions);
  void stop();

  // These do nothing unless marking has started. Call them before making the change.
  void note_allocated(Pid pid) {
    if (running_.load()) mark({&pid, 1}, false);
  }
  void note_dropped(Pid pid) {
    if (running_.load()) mark({&pid, 1}, true);
  }

  // Marks objects, and queues those that were not marked before.
  void reach(std::span<const Pid> pids) { mark(pids, true); }
  // The next queued object, or null.
  Pid next();
  bool is_marked(Pid pid) const;

 private:
  void mark(std::span<const Pid> pids, bool queue);

  std::atomic<bool> running_ = false;
  mutable std::mutex mutex_;
  absl::flat_hash_map<PartitionId, std::vector<bool>> marked_;
  std::vector<Pid> queued_;
};

}  // namespace sphere
