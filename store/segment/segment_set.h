// Routes I/O by sector address to the segments (files, block devices or Ceph images) of a store,
// and tracks which devices need a flush. It does not own the devices.
//
// Thread-safe, except that the caller must serialise calls of attach() and detach().
//
// An address outside the segments fails with kDamaged instead of aborting the process, because
// addresses are read from the disk. A device's error is returned to the caller. Of these calls,
// a failed flush() or write_deferred() stops the store (turns it read-only until the next open). So
// does a failed write() that may hide the loss of earlier writes, as on NFS. Once the store has
// stopped, for any reason, writes, flushes and allocations fail with kIo, and reads still work.
#pragma once

#include <array>
#include <atomic>
#include <functional>
#include <mutex>
#include <vector>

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

  // Adds a segment of `blocks` basic blocks (the units of allocation). `device` must stay alive
  // until it is detached, or until this object is no longer used.
  void attach(SegmentId id, Device& device, uint64_t blocks);
  // Removes a segment, and waits until no call is still using its device.
  void detach(SegmentId id);

  const Geometry& geometry() const { return geometry_; }
  // Returns the segment's size in basic blocks, or zero if there is no such segment.
  uint64_t blocks_in(SegmentId id) const { return segments_[raw(id)].blocks.load(); }
  bool contains(BasicBlock block) const;
  bool is_file(SegmentId id) const;
  // "PATH, sector N", for messages.
  std::string describe(Sector sector) const;

  // The range must be whole sectors within one segment. A write is not durable until flush().
  Status read(Sector first, MutableBytes out);
  Status write(Sector first, Bytes data);
  // Like write(), for the sectors that describe the segment itself. It does not count as a change.
  Status write_header(Sector first, Bytes data);
  // Returns what `test` says of the segment's device, or false if the segment is not attached.
  bool test_device(SegmentId id, const std::function<bool(Device&)>& test);
  // Returns the segments that were attached, or changed by write(), since the last call.
  std::vector<SegmentId> take_changed();
  // Returns whether the caller may buffer a write to the range and report success at once, because
  // the device is not expected to refuse it (Device::can_defer_writes()). Fails, as write() would,
  // if the store has stopped or the range is outside the store.
  Result<bool> can_defer_write(Sector first, uint64_t count);
  // Writes data that the caller had buffered. That write has already been reported as successful,
  // so a failure stops the store.
  Status write_deferred(Sector first, Bytes data) { return health_.require(write(first, data)); }
  // Flushes every segment that has been written since its last flush, and then calls `then`, if
  // set. A failure of either stops the store. Flushes run one at a time. `then` runs under the
  // flush lock, so it must not call flush() or detach(). Any Device::write_durably() to a segment
  // must be made inside `then`. Such a write acts as a flush too, and elsewhere could consume an
  // error that a concurrent flush must report.
  Status flush(const std::function<Status()>& then = {});
  // Returns whether every device answers a read that bypasses the host's cache. That tells a bad
  // sector from a device that is out of reach.
  bool are_reachable();
  // Hints to the devices, which cannot fail: start writing dirty data without waiting, read a range
  // ahead, and drop the segments from the host's cache.
  void start_writeback();
  void prefetch(Sector first, uint64_t count);
  void evict();

  // Allocates the block's space on the host. Fails with kNoSpace if the host is full.
  Status allocate(BasicBlock block);
  // Like allocate(), but also fails with kNoSpace while the host cannot spare its reserve (see
  // HostReserve). The reserve is for the work that frees space, not for new data.
  Status allocate_for_data(BasicBlock block);
  // Punches a hole in the range, whose contents become undefined. Errors are ignored. Does nothing
  // once the store has stopped.
  void release(Sector first, uint64_t count);

  Counters counters() const { return {read_bytes_.load(), written_bytes_.load()}; }

 private:
  struct Segment {
    std::atomic<Device*> device = nullptr;
    std::atomic<uint64_t> blocks = 0;
    // At first true, because a killed process may have left writes in the host's cache.
    std::atomic<bool> unflushed = true;
    std::atomic<bool> changed = false;
  };

  // The caller holds a Reader of `uses_`.
  Result<Device*> find(Sector first, uint64_t count) const;
  // Fails if a write that ran beside a flush has taken the error that the flush should report.
  Status check_concurrent_writes();

  Geometry geometry_;
  Health& health_;
  std::array<Segment, kMaxSegments> segments_;
  // Serialises flushes, because the kernel reports a write-back error to only one of two concurrent
  // flushes, and the other would report success.
  std::mutex flush_mutex_;
  mutable GracePeriod uses_;
  GracePeriod risky_writes_;  // The running writes whose failure may hide a loss.
  std::atomic<uint64_t> read_bytes_ = 0, written_bytes_ = 0;
};

}  // namespace sphere
