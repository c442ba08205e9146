// Tracks in memory which partitions (blocks of objects) may hold garbage. A partition's garbage
// estimate counts the events, such as dropped references, that may have left garbage since it was
// last collected. This class mirrors the stored PartitionEntry::garbage_estimate, so that the
// partition collector finds work without reading the partition table. Thread-safe. No call can
// fail.
#pragma once

#include <absl/container/btree_map.h>

#include <functional>
#include <mutex>
#include <vector>

#include "store/partition/partition_format.h"

namespace sphere {

class GarbageEstimates {
 public:
  // `on_report` must be set. It is called whenever report() raises an estimate: without this
  // class's lock, but under any locks that report()'s caller holds. The store uses it to wake the
  // collector.
  explicit GarbageEstimates(std::function<void()> on_report) : on_report_(std::move(on_report)) {}

  // Adds to the partition's estimate. Zero does nothing.
  void report(PartitionId id, uint32_t garbage_estimate);
  // Forgets the partition's estimate. Returns whether it had one.
  bool clear(PartitionId id);
  // Like report(), but does not call `on_report`. Used to undo clear() for an unfinished
  // collection.
  void restore(PartitionId id, uint32_t garbage_estimate);
  bool empty() const;

  // Returns the partitions to collect next: all whose estimate is at least `threshold`, and up to
  // `others` that have a lower estimate. Successive calls pick the latter round-robin. The
  // estimates stay until clear().
  std::vector<PartitionId> choose(uint32_t threshold, size_t others);

 private:
  std::function<void()> on_report_;
  mutable std::mutex mutex_;
  absl::btree_map<PartitionId, uint32_t> estimates_;
  PartitionId last_turn_{};
};

}  // namespace sphere
