// The partitions that may hold garbage. It mirrors PartitionEntry::suspicion, so that the
// collector finds work without reading the table. Thread-safe.
#pragma once

#include <absl/container/btree_map.h>

#include <functional>
#include <mutex>
#include <vector>

#include "store/partition/partition_format.h"

namespace sphere {

class GarbageEstimates {
 public:
  // `on_report` is called, with no lock held, whenever suspicion rises.
  explicit GarbageEstimates(std::function<void()> on_report) : on_report_(std::move(on_report)) {}

  void report(PartitionId id, uint32_t garbage_estimate);
  // Returns whether it was suspect.
  bool clear(PartitionId id);
  // Takes a clear() back, and wakes nobody.
  void restore(PartitionId id, uint32_t garbage_estimate);
  bool empty() const;

  // All with at least `threshold` suspicion, and `others` more, which take turns.
  std::vector<PartitionId> choose(uint32_t threshold, size_t others);

 private:
  std::function<void()> on_report_;
  mutable std::mutex mutex_;
  absl::btree_map<PartitionId, uint32_t> garbage_estimate_;
  PartitionId last_turn_{};
};

}  // namespace sphere
