// I/O by sector over all segments of a store. Thread-safe, but attach() and detach() take turns.
#pragma once

#include <array>
#include <atomic>
#include <functional>
#include <mutex>

#include "store/base/grace_period.h"
#include "store/base/health.h"
#include "store/device/device.h"
#include "store/segment/geometry.h"

namespace sphere {

class SegmentSet {
 public:
  struct Counters {
    uint64_t read_bytes;
    uint64_t written_bytes;
  };

  SegmentSet(Geometry geometry, Health& health) : geometry_(geometry), health_(health) {}

  void attach(SegmentId id, Device& device, uint64_t blocks);
  // Returns once nobody is using its device.
  void detach(SegmentId id);

  const Geometry& geometry() const { return geometry_; }
  // Zero where there is no such segment.
  uint64_t blocks_in(SegmentId id) const { return segments_[raw(id)].blocks.load(); }
  bool contains(BasicBlock block) const;
  bool is_file(SegmentId id) const;
  // "PATH, sector N", for messages.
  std::string describe(Sector sector) const;

  // Addresses come from the disk, so one outside the segments is reported as damage.
  Status read(Sector first, MutableBytes out);
  Status write(Sector first, Bytes data);
  // Fails as write() would before it comes to the device.
  Result<bool> can_defer_write(Sector first, uint64_t count);
  // It has been acknowledged, so a failure stops the store.
  Status write_deferred(Sector first, Bytes data) { return health_.require(write(first, data)); }
  // A failure stops the store. `then` may write durably, which is a flush too, and so has to take
  // its turn.
  Status flush(const std::function<Status()>& then = {});
  void start_writeback();
  void prefetch(Sector first, uint64_t count);

  void evict();
  Status allocate(BasicBlock block);
  void release(Sector first, uint64_t count);

  Counters counters() const { return {read_bytes_.load(), written_bytes_.load()}; }

 private:
  struct Segment {
    std::atomic<Device*> device = nullptr;
    std::atomic<uint64_t> blocks = 0;
    // At first true, because a killed process may have left writes in the host's cache.
    std::atomic<bool> unflushed = true;
  };

  // The caller holds a Reader of `uses_`.
  Result<Device*> find(Sector first, uint64_t count) const;

  Geometry geometry_;
  Health& health_;
  std::array<Segment, kMaxSegments> segments_;
  // The kernel reports a write-back error to only one of two concurrent flushes.
  std::mutex flush_mutex_;
  mutable GracePeriod uses_;
  std::atomic<uint64_t> read_bytes_ = 0, written_bytes_ = 0;
};

}  // namespace sphere
