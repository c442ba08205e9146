#include "store/object/pins.h"

namespace sphere {

void Pins::add(Pid pid) {
  const std::lock_guard lock(mutex_);
  ++pinned_[pid].count;
}

void Pins::remove(Pid pid) {
  std::unique_lock lock(mutex_);
  const auto found = pinned_.find(pid);
  INVARIANT(found != pinned_.end());
  if (--found->second.count != 0) return;
  const bool rescued = found->second.rescued;
  pinned_.erase(found);
  lock.unlock();
  if (rescued) garbage_estimates_.report(partition_of(pid), 1);
}

bool Pins::holds(Pid pid) const {
  const std::lock_guard lock(mutex_);
  return pinned_.contains(pid);
}

Status Pins::require(Pid pid) const {
  if (holds(pid)) return {};
  return fail(Fault::kInvalid, "a new reference to object {:#x} needs a handle to it", raw(pid));
}

std::vector<Pid> Pins::all() const {
  const std::lock_guard lock(mutex_);
  std::vector<Pid> pids;
  pids.reserve(pinned_.size());
  for (const auto& [pid, entry] : pinned_) pids.push_back(pid);
  return pids;
}

std::vector<uint32_t> Pins::rescue(PartitionId id, const std::vector<bool>& live) {
  const std::lock_guard lock(mutex_);
  std::vector<uint32_t> rescued;
  for (uint32_t index = 0; index < live.size(); ++index) {
    if (live[index]) continue;
    const auto found = pinned_.find(pid_at(id, index));
    if (found == pinned_.end()) continue;
    found->second.rescued = true;
    rescued.push_back(index);
  }
  return rescued;
}

}  // namespace sphere
