// I/O by sector over all segments of a store. Thread-safe once the segments are attached.
#pragma once

#include <array>
#include <atomic>
#include <functional>
#include <mutex>

#include "store/base/health.h"
#include "store/device/device.h"
#include "store/segment/geometry.h"

namespace sphere {

class SegmentSet {
 public:
  SegmentSet(Geometry geometry, Health& health) : geometry_(geometry), health_(health) {}

  void attach(SegmentId id, Device& device, uint64_t blocks);

  const Geometry& geometry() const { return geometry_; }
  // Zero where there is no such segment.
  uint64_t blocks_in(SegmentId id) const { return segments_[raw(id)].blocks; }
  bool contains(BasicBlock block) const;
  bool is_file(SegmentId id) const { return segments_[raw(id)].device->is_file(); }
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

 private:
  struct Segment {
    Device* device = nullptr;
    uint64_t blocks = 0;
    // At first true, because a killed process may have left writes in the host's cache.
    std::atomic<bool> unflushed = true;
  };

  Result<Segment*> find(Sector first, uint64_t count);

  Geometry geometry_;
  Health& health_;
  std::array<Segment, kMaxSegments> segments_;
  // The kernel reports a write-back error to only one of two concurrent flushes.
  std::mutex flush_mutex_;
};

}  // namespace sphere
