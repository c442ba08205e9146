// The interfaces through which the store does all its I/O. A Device is one open file, block device
// or Ceph image. A Host opens Devices by path. "The host" in comments is whatever lies under a
// Device, such as the filesystem that holds the file, and its page cache.
//
// Offsets and lengths are in bytes, and must be multiples of the 4 KiB sector. Devices are
// thread-safe. A failed call returns the Fault for the host's error, usually kIo or kNoSpace, with
// the device's name in the message. The caller decides whether the failure stops the store (turns
// it read-only until it is reopened).
#pragma once

#include <memory>
#include <optional>
#include <string>

#include "store/base/bytes.h"
#include "store/base/result.h"

namespace sphere {

// The space on the filesystem that holds a file.
struct HostUsage {
  uint64_t filesystem;  // Identifies the filesystem: equal for two files on the same one.
  uint64_t free_bytes;  // The free space that this process may use.
  uint64_t held_bytes;  // The space allocated to the file, which excludes its holes.
};

// Unlike a file, a block device or a remote image may have been created with its full size before
// it holds any data.
enum class DeviceKind { kFile, kBlockDevice, kRemoteImage };

// Whether lock() may break a lock that another machine holds. This matters only for remote images,
// because a local lock is released when its process ends.
enum class Takeover {
  kNever,
  kIfDead,  // Only if the holder has not been heard from for a while.
  kAlways,
};

class Device {
 public:
  virtual ~Device() = default;

  virtual const std::string& name() const = 0;
  // Equal for two devices that are the same storage under different names.
  virtual std::string identity() const = 0;
  virtual DeviceKind kind() const = 0;
  bool is_file() const { return kind() == DeviceKind::kFile; }
  bool is_remote() const { return kind() == DeviceKind::kRemoteImage; }
  bool is_resizable() const { return kind() != DeviceKind::kBlockDevice; }
  virtual Result<uint64_t> size() const = 0;
  // Locks the device against other openers until this object is destroyed. Openers of a file that
  // only read share the lock. Fails with kBusy, without waiting, if another opener holds the lock
  // and `takeover` does not allow breaking it.
  // After a takeover the earlier holder is fenced: none of its writes can change data that this
  // object has already read. Call it before other threads use the device.
  virtual Status lock(Takeover takeover) = 0;

  // Fills all of `out`. Reading past the end of the device fails with kIo.
  virtual Status read(uint64_t offset, MutableBytes out) = 0;
  // The data is not durable until the next flush(). Until then, a power cut may keep or lose each
  // 512 bytes of it independently.
  virtual Status write(uint64_t offset, Bytes data) = 0;
  // Writes `data`, and makes it durable before returning. Earlier writes may remain unflushed.
  virtual Status write_durably(uint64_t offset, Bytes data) = 0;
  // Makes every completed write and resize durable.
  virtual Status flush() = 0;
  // A hint to start writing cached data to the device, because a flush is coming.
  virtual void start_writeback() {}
  // A hint to start reading the range into the host's cache, because a read is coming.
  virtual void prefetch(uint64_t /*offset*/, uint64_t /*length*/) {}
  // A hint to drop flushed data from the host's cache, so that the next read comes from the device.
  virtual void evict() {}

  // Returns nullopt unless the device is a file whose filesystem reports its free space.
  virtual std::optional<HostUsage> measure_host() const { return std::nullopt; }
  // Grows or truncates the device to `size` bytes. Fails with kInvalid on a block device.
  virtual Status resize(uint64_t size) = 0;
  // Allocates the range on the host, as fallocate() does, so that writes to it cannot run out of
  // space. Fails with kNoSpace if the host is full. Does nothing where the host cannot preallocate.
  virtual Status allocate(uint64_t offset, uint64_t length) = 0;
  // Returns true if a write to an allocated range only copies into the host's cache, and so is not
  // expected to fail. It is false with direct I/O, and on a copy-on-write filesystem, where even an
  // overwrite needs new space.
  virtual bool can_defer_writes() const { return false; }
  // Returns true if a failed write() may be reporting the loss of earlier writes, which the next
  // flush() then does not report. NFS does that. The caller must treat it as a failed flush.
  virtual bool failed_write_may_hide_loss() const { return false; }
  // Takes back the space of the host's reserve that writes have used (see HostReserve). Call it
  // before allocating space for new data, and refuse that data if it fails with kNoSpace.
  virtual Status refill_reserve() { return {}; }
  // Punches a hole in the range, or discards it, if the host supports that. Errors are ignored. The
  // range's contents become undefined.
  virtual void release(uint64_t offset, uint64_t length) = 0;
};

enum class Access { kRead, kWrite, kCreate /* fails if the path exists */ };
// kDirect bypasses the host's cache. Use buffers from SectorBuffer with it: an unaligned buffer
// costs an extra copy.
enum class Caching { kCached, kDirect };

// Opens and removes devices, on the real machine or in a test's simulation. The Host must outlive
// the store, which uses it again to add or remove a segment.
class Host {
 public:
  virtual ~Host() = default;

  // Opens the device without locking it. Fails with kNotFound if the path does not exist, or for
  // kCreate with kExists if it does.
  virtual Result<std::unique_ptr<Device>> open(const std::string& path, Access access,
                                               Caching caching) = 0;
  // Deletes a file or an image, but never a block device. Errors are ignored.
  virtual void remove(const std::string& path) = 0;
};

}  // namespace sphere
