// Gathers small writes to consecutive sectors, because the host's cache takes 64 KiB for little
// more than the cost of 4. Every other access to a zone's sectors has to come through here, or
// drain them first.
//
// A write that is held back can no longer be refused, so this does it only where the host would
// not refuse it either. If draining fails all the same, the store stops, and the data stays here
// to be read. Thread-safe, and a read never waits for a write.
#pragma once

#include "store/base/sector_buffer.h"
#include "store/segment/segment_set.h"

namespace sphere {

class AppendBuffer {
 public:
  explicit AppendBuffer(SegmentSet& segments) : segments_(segments) {}

  Status read(Sector first, MutableBytes out) const;
  Status write(Sector first, Bytes data);

  // Hands to the device all that was written before, or at least what was written to one sector.
  Status drain();
  Status drain(Sector sector);
  // Makes sure that nothing written to these sectors before reaches them later.
  Status abandon(Sector first, uint64_t count);

 private:
  // It holds part of one aligned window of this many sectors.
  static constexpr uint64_t kWindow = 16;
  static constexpr uint64_t kNoWindow = UINT64_MAX;

  struct Run {
    Sector first{};
    uint64_t count = 0;
    bool operator==(const Run&) const = default;
  };

  // The held part of `wanted`. If `out` has the size of `wanted`, that part is copied to its place.
  Run find(Run wanted, MutableBytes out = {}) const;
  // These need `write_mutex_`.
  Status write_out();
  void publish(Run buffered);

  SegmentSet& segments_;
  std::mutex write_mutex_;  // Held across writes to the device.
  mutable std::mutex buffered_mutex_;
  Run buffered_;  // Changed under both locks. The sectors of `bytes_` that it covers stay as they
                  // are.
  SectorBuffer bytes_{kWindow};
  std::atomic<uint64_t> window_ = kNoWindow;  // So that reads elsewhere need no lock.
};

}  // namespace sphere
