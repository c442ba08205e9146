// A 64 KiB write buffer for data sectors. It merges small writes to consecutive sectors, because
// one write of 64 KiB to the host's cache costs little more than one of 4 KiB. Code that accesses
// the sectors of a zone (a basic block of raw data) must use this class, or call drain() first.
//
// A buffered write has already been reported as successful, so writes are buffered only where the
// device is not expected to refuse them (Device::can_defer_writes()). Other writes go straight to
// the device, and return its error without stopping the store. write(), drain() and abandon() may
// each write the buffer out. A failure to do so stops the store (turns it read-only until the next
// open), and the data stays in the buffer, where reads find it. Writes then fail with kIo. A sector
// outside the store fails with kDamaged.
//
// Thread-safe. A read never waits for a write to the device.
#pragma once

#include "store/base/sector_buffer.h"
#include "store/segment/segment_set.h"

namespace sphere {

class AppendBuffer {
 public:
  explicit AppendBuffer(SegmentSet& segments) : segments_(segments) {}

  // Read or write whole consecutive sectors of one segment. A read sees buffered data. A write is
  // durable only after drain() and SegmentSet::flush().
  Status read(Sector first, MutableBytes out) const;
  Status write(Sector first, Bytes data);

  // Writes the buffer to the device, without flushing. The second form does so only if `sector` is
  // in the buffer.
  Status drain();
  Status drain(Sector sector);
  // Makes sure that no earlier write to these sectors reaches the device after the call, so that
  // they can be freed. Discards the buffer if it lies wholly in the range, and writes it out if it
  // lies partly in the range.
  Status abandon(Sector first, uint64_t count);

 private:
  // The buffer holds one run of sectors, within one aligned window of this many sectors.
  static constexpr uint64_t kWindow = 16;
  static constexpr uint64_t kNoWindow = UINT64_MAX;

  struct Run {
    Sector first{};
    uint64_t count = 0;
    bool operator==(const Run&) const = default;
  };

  // Returns the part of `wanted` that is in the buffer. If `out` is given, it must be the size of
  // `wanted`, and that part is copied to the matching position in it.
  Run find(Run wanted, MutableBytes out = {}) const;
  // The caller of these two must hold `write_mutex_`.
  Status write_out();
  void publish(Run buffered);

  SegmentSet& segments_;
  std::mutex write_mutex_;  // Held across writes to the device.
  mutable std::mutex buffered_mutex_;
  // The sectors in the buffer. Changed only under both locks. The part of `bytes_` that it covers
  // is never modified, so readers need only `buffered_mutex_`.
  Run buffered_;
  SectorBuffer bytes_{kWindow};
  // The window that `buffered_` lies in, so that reads of other windows need no lock.
  std::atomic<uint64_t> window_ = kNoWindow;
};

}  // namespace sphere
