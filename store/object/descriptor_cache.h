// Caches which type descriptors each partition (block of objects) contains. A descriptor is the
// stored form of a Type, and is looked up by the type's fingerprint (hash). Every partition stores
// its own descriptor for each type that has instances in it. So allocating an instance has to find
// that descriptor, or learn that one must be added. The cache is filled on demand and holds up to
// 64 partitions. Thread-safe, but find() and add() also need the caller to hold the locks noted
// below.
#pragma once

#include <absl/container/flat_hash_map.h>

#include <mutex>

#include "store/object/object_reader.h"

namespace sphere {

class DescriptorCache {
 public:
  explicit DescriptorCache(const ObjectReader& objects) : objects_(objects) {}

  // Returns the PID (object id) of the partition's descriptor for this fingerprint, or kNullPid if
  // it has none. On a cache miss it reads the partition, and passes on any read error (kIo,
  // kDamaged). The caller holds the partition's lock and Heap::allocation_mutex.
  Result<Pid> find(PartitionId id, uint64_t fingerprint);
  // Records a newly allocated descriptor. Its partition must still be cached, so call it right
  // after a successful find() on that partition, without releasing the two locks.
  void add(Pid descriptor, uint64_t fingerprint);
  // Drops what is cached about a partition. Call it when the partition is rewritten.
  void forget(PartitionId id);

 private:
  using Descriptors = absl::flat_hash_map<uint64_t, Pid>;

  const ObjectReader& objects_;
  std::mutex mutex_;
  absl::flat_hash_map<PartitionId, Descriptors> known_;
};

}  // namespace sphere
