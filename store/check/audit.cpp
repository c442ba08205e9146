#include "store/check/audit.h"

#include <absl/container/btree_map.h>

#include <vector>

namespace sphere {
namespace {

constexpr size_t kBuckets = 1 << 16;

struct Bucket {
  uint64_t hash = 0;
  uint64_t amounts = 0;
};

// The finaliser of SplitMix64.
uint64_t scramble(uint64_t key) {
  key = (key ^ key >> 30) * 0xbf58476d1ce4e5b9;
  key = (key ^ key >> 27) * 0x94d049bb133111eb;
  return key ^ key >> 31;
}

// Adjacent keys share a bucket, so that damage in one place needs few passes.
size_t bucket_of(uint64_t key) { return scramble(key >> 8) % kBuckets; }

}  // namespace

Status Audit::run(Pass pass, Visitor visit) const {
  std::vector<Bucket> buckets(kBuckets);
  TRY(pass([&](uint64_t key, int64_t amount) {
    Bucket& bucket = buckets[bucket_of(key)];
    bucket.hash += (scramble(key) | 1) * static_cast<uint64_t>(amount);
    bucket.amounts += 1;
  }));
  for (size_t first = 0, end = 0; first < kBuckets; first = end) {
    uint64_t keys = 0;
    for (; end < kBuckets && keys < most_keys; ++end) {
      if (buckets[end].hash != 0) keys += buckets[end].amounts;
    }
    if (keys == 0) break;
    absl::btree_map<uint64_t, int64_t> sums;
    TRY(pass([&](uint64_t key, int64_t amount) {
      const size_t bucket = bucket_of(key);
      if (bucket >= first && bucket < end && buckets[bucket].hash != 0) sums[key] += amount;
    }));
    for (const auto& [key, sum] : sums) {
      if (sum != 0 && !TRY(visit(key, sum))) return {};
    }
  }
  return {};
}

}  // namespace sphere
