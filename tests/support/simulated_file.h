// The contents of one simulated file, and every version of them that a power cut could leave.
// Not thread-safe: SimulatedDisk locks around it.
#pragma once

#include <array>
#include <map>
#include <memory>
#include <random>
#include <vector>

#include "store/base/bytes.h"
#include "store/base/units.h"

namespace sphere {

class SimulatedFile {
 public:
  static constexpr size_t kAtomicWrite = 512;

  uint64_t size() const { return size_; }
  uint64_t allocated_bytes() const { return sectors_.size() * kSectorSize; }
  // What the host would have to find for the range to have no holes.
  uint64_t missing_bytes(uint64_t offset, uint64_t length) const;
  // The offset of a sector other than that at `offset`, and one that holds something if any does.
  uint64_t pick_other(uint64_t offset, std::mt19937_64& random) const;

  void read(uint64_t offset, MutableBytes out) const;
  void write(uint64_t offset, Bytes data);
  void resize(uint64_t size);
  void allocate(uint64_t offset, uint64_t length);
  void release(uint64_t offset, uint64_t length);

  void flush();
  void flush(uint64_t offset, uint64_t length);
  // What a flush that fails does on Linux: the device gets what a power cut would leave of the
  // range, and the cache calls it all clean. So reads show no loss, and no later flush mends it.
  void fail_flush(uint64_t offset, uint64_t length, std::mt19937_64& random);
  // Has reads show what failed flushes lost.
  void evict();
  // Leaves each unflushed 512 bytes as any of the versions that they have had since their flush.
  void lose_power(std::mt19937_64& random);

 private:
  using Contents = std::array<std::byte, kSectorSize>;
  using Version = std::shared_ptr<const Contents>;  // Null for a hole.

  static const Version& zeros();
  static Version tear(const std::vector<Version>& versions, std::mt19937_64& random);
  void replace(uint64_t index, Version version);

  uint64_t size_ = 0;
  uint64_t durable_size_ = 0;
  std::map<uint64_t, Version> sectors_;
  std::map<uint64_t, std::vector<Version>> unflushed_;  // The durable version, then each later one.
  std::map<uint64_t, Version>
      dropped_;  // What the device has, where only the cache has the latest.
};

}  // namespace sphere
