// The one interface through which the store does I/O. Offsets and lengths are whole sectors.
// Devices are thread-safe, and their errors name them.
#pragma once

#include <memory>
#include <optional>
#include <string>

#include "store/base/bytes.h"
#include "store/base/result.h"

namespace sphere {

struct HostUsage {
  uint64_t filesystem;  // Equal for two files on the same one.
  uint64_t free_bytes;  // What this process may still take of it.
  uint64_t held_bytes;  // What the file takes.
};

// All but a file may have been made with a size, before they hold anything.
enum class DeviceKind { kFile, kBlockDevice, kRemoteImage };

// What to do about a lock that another machine holds. A machine's own locks end with their process.
enum class Takeover {
  kNever,
  kIfDead,  // Its holder has not been heard from for a while.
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
  // Excludes every other holder until this object is destroyed. Fails with kBusy at once. After a
  // takeover, no write of the earlier holder lands behind a read of this one.
  virtual Status lock(Takeover takeover) = 0;

  virtual Status read(uint64_t offset, MutableBytes out) = 0;
  // Until the next flush, a power cut may lose any 512 bytes of this write.
  virtual Status write(uint64_t offset, Bytes data) = 0;
  // Durable on return. It says nothing about earlier writes.
  virtual Status write_durably(uint64_t offset, Bytes data) = 0;
  // Makes every completed write and resize durable.
  virtual Status flush() = 0;
  // A hint that a flush is coming.
  virtual void start_writeback() {}
  // A hint that a read is coming.
  virtual void prefetch(uint64_t /*offset*/, uint64_t /*length*/) {}
  // A hint that what has been flushed should next be read from the device, not the host's cache.
  virtual void evict() {}

  // Nothing, unless it is a file whose filesystem can be asked.
  virtual std::optional<HostUsage> measure_host() const { return std::nullopt; }
  virtual Status resize(uint64_t size) = 0;
  // Takes space from the host, so that writes to the range cannot run out of it.
  virtual Status allocate(uint64_t offset, uint64_t length) = 0;
  // A write to an allocated range only fills the host's cache, which has no reason to refuse it.
  // That is not so on a host that copies on write.
  virtual bool is_sure_of_writes() const { return false; }
  // Gives space back to the host, if it can. The range's contents become undefined.
  virtual void release(uint64_t offset, uint64_t length) = 0;
};

enum class Access { kRead, kWrite, kCreate /* fails if the path exists */ };
// Direct I/O needs buffers from SectorBuffer.
enum class Caching { kCached, kDirect };

// Where devices come from: the machine, or a simulation of it. A store needs it again to add or
// remove a segment.
class Host {
 public:
  virtual ~Host() = default;

  virtual Result<std::unique_ptr<Device>> open(const std::string& path, Access access,
                                               Caching caching) = 0;
  virtual void remove(const std::string& path) = 0;
};

}  // namespace sphere
