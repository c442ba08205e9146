// Counts the read, write, flush and discard requests to images and files, with their bytes, errors
// and a histogram of latencies, for `logstorfs status`.
//
// Thread-safe, with no lock: every counter is atomic. Counting cannot fail.
#pragma once

#include <algorithm>
#include <array>
#include <atomic>
#include <chrono>

#include "core/base/vocabulary.h"

namespace logstor {

enum class Operation { kRead, kWrite, kFlush, kDiscard };
constexpr std::array kOperationNames{"read", "write", "flush", "discard"};

// The inclusive upper bound of each latency bucket, in microseconds. One extra bucket counts the
// requests that are slower than the last bound.
constexpr auto kLatencyBoundsUs =
    std::to_array<uint64_t>({10, 25, 50, 100, 250, 500, 1'000, 2'500, 5'000, 10'000, 25'000, 50'000,
                             100'000, 250'000, 500'000, 1'000'000, 2'500'000, 10'000'000});

class Traffic {
 public:
  using Clock = std::chrono::steady_clock;

  struct Tally {
    std::atomic<uint64_t> bytes = 0;  // Of the requests that succeeded.
    std::atomic<uint64_t> errors = 0;
    std::atomic<uint64_t> nanoseconds = 0;
    std::array<std::atomic<uint64_t>, kLatencyBoundsUs.size() + 1> buckets{};
  };

  // Calls and times `request`, which returns the bytes that it has transferred or an error. Returns
  // that result unchanged.
  template <class Request>
  Result<uint64_t> count(Operation operation, const Request& request) {
    const Clock::time_point start = Clock::now();
    Result<uint64_t> bytes = request();
    const auto took = static_cast<uint64_t>(std::chrono::nanoseconds(Clock::now() - start).count());
    const auto* bound = std::ranges::lower_bound(kLatencyBoundsUs, sphere::divide_up(took, 1000));
    Tally& tally = tallies_[static_cast<size_t>(operation)];
    ++tally.buckets[static_cast<size_t>(bound - kLatencyBoundsUs.begin())];
    tally.nanoseconds += took;
    (bytes ? tally.bytes : tally.errors) += bytes.value_or(1);
    return bytes;
  }

  // In the order of kOperationNames.
  const auto& tallies() const { return tallies_; }

 private:
  std::array<Tally, kOperationNames.size()> tallies_;
};

}  // namespace logstor
