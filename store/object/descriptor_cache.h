// Remembers where the partitions that are being filled keep their descriptors. Thread-safe.
#pragma once

#include <absl/container/flat_hash_map.h>

#include <mutex>

#include "store/object/object_reader.h"

namespace sphere {

class DescriptorCache {
 public:
  explicit DescriptorCache(const ObjectReader& objects) : objects_(objects) {}

  // These two need the partition's lock and the heap's `allocation_mutex`. Null if it has none.
  Result<Pid> find(PartitionId id, uint64_t fingerprint);
  void add(Pid descriptor, uint64_t fingerprint);
  // For whoever rewrites the partition.
  void forget(PartitionId id);

 private:
  using Descriptors = absl::flat_hash_map<uint64_t, Pid>;

  const ObjectReader& objects_;
  std::mutex mutex_;
  absl::flat_hash_map<PartitionId, Descriptors> known_;
};

}  // namespace sphere
