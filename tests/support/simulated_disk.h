// A host in memory that loses power, and whose devices fail, on request. At a cut it drops,
// reorders and tears whatever was not flushed, and the same seed gives the same damage.
// Thread-safe. It must outlive its devices.
#pragma once

#include <functional>
#include <map>
#include <mutex>
#include <optional>
#include <random>
#include <set>

#include "store/device/device.h"
#include "tests/support/simulated_file.h"

namespace sphere {

class SimulatedDisk final : public Host {
 public:
  enum class Call { kRead, kWrite, kFlush, kResize, kAllocate, kRelease };
  struct Request {
    Call call;
    const std::string& path;
    uint64_t offset;
    uint64_t length;
  };
  // Sees each request before it runs, with no lock held, and may delay it or fail it.
  using Observer = std::function<Status(const Request&)>;

  // What can befall a call. From kFlippedRead on, the call reports success.
  enum class Mishap {
    kFailedRead,   // It leaves rubbish in the buffer.
    kFailedWrite,  // Of any change but a flush. Nothing changes.
    kFailedFlush,  // Or durable write. The data may be lost, and the cache still shows it.
    kShortWrite,   // A first part is written, in units of 512 bytes, and not flushed.
    kNoSpace,      // Of any change but a release. It does what the three above do.
    kFlippedRead,  // One bit, and only in the buffer.
    kFlippedWrite,
    kLostWrite,
    kMisdirectedWrite,  // One of its sectors lands on another that is in use.
  };
  struct Strike {
    Mishap mishap;
    bool was_flush;  // Or a durable write.
    std::string path;
    uint64_t offset;
    std::vector<std::byte> sector;  // What should be at `offset`, if the call reported success.
  };

  explicit SimulatedDisk(uint64_t seed) : random_(seed) {}
  // Has the files of `other`, with all that is unflushed in them, and none of its settings.
  SimulatedDisk(uint64_t seed, const SimulatedDisk& other);

  Result<std::unique_ptr<Device>> open(const std::string& path, Access access,
                                       Caching caching) override;
  void remove(const std::string& path) override;

  // Lets `changes` more changes complete. The next is interrupted, and then every call fails.
  void halt_after(uint64_t changes);
  bool halted() const;
  // Each of these ends a halt. Devices that were open stay dead, and their locks are gone.
  void cut_power();
  void kill_process();  // Unflushed writes stay, and stay unflushed.

  // Of the calls that `mishap` can befall, spares the next `after` and strikes `count`. A restart
  // ends that too.
  void inject(Mishap mishap, uint64_t after, uint64_t count = 1);
  // Calls off what is left of an injection, and a halt that has not come yet.
  void relent();
  // Since the last inject().
  std::vector<Strike> strikes() const;
  // As when the host needs the memory: reads now show what failed flushes lost.
  void evict();

  // Call while no I/O is running.
  void observe(Observer observer) { observer_ = std::move(observer); }
  void copy_on_write() { copies_on_write_ = true; }  // It only says so.
  // Like a quota, it shows in measure_host() only if told to.
  void limit_space(std::optional<uint64_t> bytes, bool tell = false);
  uint64_t allocated_bytes(const std::string& path) const;
  // Counts every call but reads.
  uint64_t changes() const;
  uint64_t prefetched_bytes() const;
  // Counts the locks that were asked for with leave to fence their holder.
  uint64_t takeovers() const;

  void flip_bit(const std::string& path, uint64_t offset);
  void copy(const std::string& from, const std::string& to);

 private:
  class Handle;
  struct Injection {
    Mishap mishap;
    uint64_t after;
    uint64_t count;
  };

  std::optional<Mishap> next_mishap(Call call, bool flushes);
  Status check_space(uint64_t wanted, const std::string& path) const;
  void restart();

  mutable std::mutex mutex_;
  std::mt19937_64 random_;
  std::map<std::string, SimulatedFile> files_;
  std::set<std::string> locked_;
  Observer observer_;
  std::optional<uint64_t> space_limit_;
  bool tells_limit_ = false;
  bool copies_on_write_ = false;
  std::optional<uint64_t> halt_at_;
  std::optional<Injection> injection_;
  std::vector<Strike> strikes_;
  uint64_t changes_ = 0;
  uint64_t prefetched_bytes_ = 0;
  uint64_t takeovers_ = 0;
  uint64_t boot_ = 0;
  bool halted_ = false;
};

}  // namespace sphere
