// The global collector's mark bits and its queue of objects to trace, in memory only. Marking is
// snapshot-at-the-beginning: it keeps whatever was reachable when it started. So while it runs,
// histories (transactions) mark each object that they allocate or drop a reference to. Thread-safe.
// No call can fail.
#pragma once

#include <absl/container/flat_hash_map.h>

#include <atomic>
#include <mutex>
#include <span>

#include "store/object/object_format.h"

namespace sphere {

class Marks {
 public:
  // Starts marking the objects in `partitions`. No history may be running. A partition that is not
  // listed was created after marking started, so its objects are treated as live and never queued.
  void start(std::span<const PartitionId> partitions);
  // Ends marking, and discards the marks and the queue.
  void stop();

  // The write barrier. A history calls these before it allocates `pid` or drops a reference to it.
  // Both mark the object, and note_dropped() also queues it. They do nothing unless marking is
  // running.
  void note_allocated(Pid pid) {
    if (running_.load()) mark({&pid, 1}, false);
  }
  void note_dropped(Pid pid) {
    if (running_.load()) mark({&pid, 1}, true);
  }

  // Marks objects, and queues those that were not marked before.
  void reach(std::span<const Pid> pids) { mark(pids, true); }
  // Removes an object from the queue and returns it, or null if the queue is empty.
  Pid next();
  // Call it only between start() and stop(). The object's partition must be one that was passed to
  // start().
  bool is_marked(Pid pid) const;

 private:
  void mark(std::span<const Pid> pids, bool queue);

  std::atomic<bool> running_ = false;
  mutable std::mutex mutex_;
  absl::flat_hash_map<PartitionId, std::vector<bool>> marked_;
  std::vector<Pid> queued_;
};

}  // namespace sphere
