#include "store/object/garbage_estimates.h"

namespace sphere {

void Suspects::report(PartitionId id, uint32_t suspicion) {
  if (suspicion == 0) return;
  restore(id, suspicion);
  on_report_();
}

bool Suspects::clear(PartitionId id) {
  const std::lock_guard lock(mutex_);
  return suspicion_.erase(id) != 0;
}

void Suspects::restore(PartitionId id, uint32_t suspicion) {
  const std::lock_guard lock(mutex_);
  suspicion_[id] += suspicion;
}

bool Suspects::empty() const {
  const std::lock_guard lock(mutex_);
  return suspicion_.empty();
}

std::vector<PartitionId> Suspects::choose(uint32_t threshold, size_t others) {
  const std::lock_guard lock(mutex_);
  std::vector<PartitionId> chosen;
  auto it = suspicion_.upper_bound(last_turn_);
  for (size_t step = 0; step < suspicion_.size(); ++step, ++it) {
    if (it == suspicion_.end()) it = suspicion_.begin();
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
