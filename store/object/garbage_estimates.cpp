#include "store/object/garbage_estimates.h"

namespace sphere {

void GarbageEstimates::report(PartitionId id, uint32_t garbage_estimate) {
  if (garbage_estimate == 0) return;
  restore(id, garbage_estimate);
  on_report_();
}

bool GarbageEstimates::clear(PartitionId id) {
  const std::lock_guard lock(mutex_);
  return estimates_.erase(id) != 0;
}

void GarbageEstimates::restore(PartitionId id, uint32_t garbage_estimate) {
  const std::lock_guard lock(mutex_);
  estimates_[id] += garbage_estimate;
}

bool GarbageEstimates::empty() const {
  const std::lock_guard lock(mutex_);
  return estimates_.empty();
}

std::vector<PartitionId> GarbageEstimates::choose(uint32_t threshold, size_t others) {
  const std::lock_guard lock(mutex_);
  std::vector<PartitionId> chosen;
  auto it = estimates_.upper_bound(last_turn_);
  for (size_t step = 0; step < estimates_.size(); ++step, ++it) {
    if (it == estimates_.end()) it = estimates_.begin();
    if (it->second < threshold) {
      if (others == 0) continue;
      --others;
      last_turn_ = it->first;
    }
    chosen.push_back(it->first);
  }
  return chosen;
}

}  // namespace sphere
