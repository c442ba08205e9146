#include "store/object/descriptor_cache.h"

namespace sphere {
namespace {

constexpr size_t kMaxPartitions = 64;

}  // namespace

Result<Pid> DescriptorCache::find(PartitionId id, uint64_t fingerprint) {
  const std::lock_guard lock(mutex_);
  if (!known_.contains(id)) {
    Descriptors descriptors;
    const std::vector<IndirectoryEntry> entries = TRY(objects_.indirectory(id));
    for (uint32_t index = 0; index < entries.size(); ++index) {
      if (entries[index].shape().kind != kDescriptor) continue;
      const Pid pid = pid_at(id, index);
      descriptors.emplace(TRY(objects_.read<TypeDescriptor>(pid)).fingerprint, pid);
    }
    if (known_.size() == kMaxPartitions) known_.clear();
    known_.emplace(id, std::move(descriptors));
  }
  const Descriptors& descriptors = known_.at(id);
  const auto found = descriptors.find(fingerprint);
  return found != descriptors.end() ? found->second : kNullPid;
}

void DescriptorCache::add(Pid descriptor, uint64_t fingerprint) {
  const std::lock_guard lock(mutex_);
  known_.at(partition_of(descriptor)).emplace(fingerprint, descriptor);
}

void DescriptorCache::forget(PartitionId id) {
  const std::lock_guard lock(mutex_);
  known_.erase(id);
}

}  // namespace sphere
