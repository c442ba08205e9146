// A statistics counter for very hot paths. Each thread increments one of 16 stripes, each on a
// cache line of its own, so that threads rarely contend. load() sums the stripes, and may miss
// concurrent increments. Thread-safe without a lock, and cannot fail.
#pragma once

#include <array>
#include <atomic>
#include <cstddef>
#include <cstdint>

namespace sphere {

class StripedCounter {
 public:
  void increment() { stripes_[own_stripe()].count.fetch_add(1, std::memory_order_relaxed); }
  uint64_t load() const {
    uint64_t sum = 0;
    for (const Stripe& stripe : stripes_) sum += stripe.count.load(std::memory_order_relaxed);
    return sum;
  }

 private:
  static constexpr size_t kStripes = 16;
  struct Stripe {
    std::atomic<uint64_t> count = 0;
    std::array<std::byte, 56> apart{};  // Pads the stripe to the 64 bytes of a cache line.
  };

  static size_t own_stripe() {
    static std::atomic<size_t> threads = 0;
    thread_local const size_t stripe = threads.fetch_add(1) % kStripes;
    return stripe;
  }

  std::array<Stripe, kStripes> stripes_;
};

}  // namespace sphere
