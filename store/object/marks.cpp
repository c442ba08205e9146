#include "store/object/marks.h"

namespace sphere {

void Marks::start(std::span<const PartitionId> partitions) {
  const std::lock_guard lock(mutex_);
  for (const PartitionId id : partitions) marked_.try_emplace(id);
  running_.store(true);
}

void Marks::stop() {
  const std::lock_guard lock(mutex_);
  running_.store(false);
  marked_ = decltype(marked_)();
  queued_ = decltype(queued_)();
}

Pid Marks::next() {
  const std::lock_guard lock(mutex_);
  if (queued_.empty()) return kNullPid;
  const Pid pid = queued_.back();
  queued_.pop_back();
  return pid;
}

bool Marks::is_marked(Pid pid) const {
  const std::lock_guard lock(mutex_);
  const std::vector<bool>& marked = marked_.at(partition_of(pid));
  return index_of(pid) < marked.size() && marked[index_of(pid)];
}

void Marks::mark(std::span<const Pid> pids, bool queue) {
  const std::lock_guard lock(mutex_);
  for (const Pid pid : pids) {
    const auto found = marked_.find(partition_of(pid));
    if (found == marked_.end()) continue;
    std::vector<bool>& marked = found->second;
    if (index_of(pid) >= marked.size()) marked.resize(index_of(pid) + 1);
    if (marked[index_of(pid)]) continue;
    marked[index_of(pid)] = true;
    if (queue) queued_.push_back(pid);
  }
}

}  // namespace sphere
