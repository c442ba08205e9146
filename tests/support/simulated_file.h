// The contents of one file of a SimulatedDisk. For each sector, it keeps every version written
// since the last flush, so that a simulated power cut can leave any of them. Offsets and lengths
// are in bytes, and are multiples of the sector size.
//
// Not thread-safe: SimulatedDisk calls it under its own lock. No call can fail; SimulatedDisk
// checks the bounds and reports the errors.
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
  // A torn write never splits a piece of this many bytes.
  static constexpr size_t kAtomicWrite = 512;

  uint64_t size() const { return size_; }
  uint64_t allocated_bytes() const { return sectors_.size() * kSectorSize; }
  // Returns how many bytes of the range are holes, which a write would have to allocate.
  uint64_t missing_bytes(uint64_t offset, uint64_t length) const;
  // Picks the victim of a misdirected write. Returns the offset of a random sector, other than the
  // one at `offset`, to which nonzero data has been written; if there is none, that of the next
  // sector.
  uint64_t pick_other(uint64_t offset, std::mt19937_64& random) const;

  void read(uint64_t offset, MutableBytes out) const;
  void write(uint64_t offset, Bytes data);
  void resize(uint64_t size);
  void allocate(uint64_t offset, uint64_t length);
  void release(uint64_t offset, uint64_t length);

  void flush();
  void flush(uint64_t offset, uint64_t length);
  // Simulates a failed flush on Linux: the device keeps only what a power cut would leave of the
  // range, but the cache marks all of it clean. So reads show no loss until evict(), and no later
  // flush repairs the loss.
  void fail_flush(uint64_t offset, uint64_t length, std::mt19937_64& random);
  // Drops the simulated cache, so that reads show what failed flushes lost.
  void evict();
  // Simulates a power cut. Each unflushed piece of 512 bytes is left as any of the versions that it
  // has had since its last flush, and an unflushed change of size may be lost.
  void lose_power(std::mt19937_64& random);

 private:
  using Contents = std::array<std::byte, kSectorSize>;
  using Version = std::shared_ptr<const Contents>;  // Null for a hole.

  static const Version& zeros();
  static Version tear(const std::vector<Version>& versions, std::mt19937_64& random);
  void replace(uint64_t index, Version version);

  uint64_t size_ = 0;
  uint64_t durable_size_ = 0;
  // These three are keyed by sector index.
  std::map<uint64_t, Version> sectors_;
  std::map<uint64_t, std::vector<Version>> unflushed_;  // The durable version, then each later one.
  // What the device holds, for the sectors whose latest version a failed flush lost.
  std::map<uint64_t, Version> dropped_;
};

}  // namespace sphere
