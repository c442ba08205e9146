// An in-memory Host for tests, which simulates power cuts, killed processes, I/O errors and silent
// corruption on request. A power cut drops, reorders and tears the writes that were not flushed.
// The same seed and the same calls give the same damage.
//
// Thread-safe, except where noted. It must outlive the devices that it opens. An injected error
// reaches the caller as kIo, or as kNoSpace for a lack of space. A request that is not aligned to
// sectors aborts the process.
#pragma once

#include <functional>
#include <map>
#include <mutex>
#include <optional>
#include <random>
#include <set>

#include "store/device/device.h"
#include "store/device/host_reserve.h"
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
  // Called before each request runs, with no lock held. It may block to delay the request, or
  // return an error to fail it.
  using Observer = std::function<Status(const Request&)>;

  // The faults that can be injected. Up to kLateNoSpace, the call reports an error. From
  // kFlippedRead on, the call reports success.
  enum class Mishap {
    kFailedRead,    // The buffer is filled with rubbish.
    kFailedWrite,   // A write, resize, allocate or release fails, and changes nothing.
    kFailedFlush,   // A flush or durable write fails. Data may be lost, yet reads still show it.
    kShortWrite,    // Only a prefix is written, in units of 512 bytes, and is not flushed.
    kNoSpace,       // ENOSPC for any change but a release, with the effects of the three above.
    kLateNoSpace,   // As on NFS: a write reports that earlier ones are lost, and no flush does.
    kHostFills,     // Others take all free space of the host before a change, until relent().
    kFlippedRead,   // One bit is flipped in the buffer. The file is unchanged.
    kFlippedWrite,  // One bit is flipped in the data that is stored.
    kLostWrite,     // Nothing is stored.
    kMisdirectedWrite,  // One sector of the write overwrites another that is in use instead.
  };
  // Describes one injected fault that has occurred.
  struct Strike {
    Mishap mishap;
    bool was_flush;  // The call was a flush or a durable write, or has failed in place of one.
    std::string path;
    uint64_t offset;
    std::vector<std::byte> sector;  // What should be at `offset`, if the call reported success.
  };

  explicit SimulatedDisk(uint64_t seed) : random_(seed) {}
  // Copies the files of `other`, including their unflushed writes, but none of its settings.
  SimulatedDisk(uint64_t seed, const SimulatedDisk& other);

  Result<std::unique_ptr<Device>> open(const std::string& path, Access access,
                                       Caching caching) override;
  void remove(const std::string& path) override;

  // Lets `changes` more changes (calls other than reads) complete, and then halts the machine. The
  // next change takes effect but is not made durable, and that call and all later ones fail with
  // kIo.
  void halt_after(uint64_t changes);
  bool halted() const;
  // Each of these restarts the machine, which ends a halt. Devices that were already open fail from
  // then on, and their locks are released. cut_power() also damages the unflushed writes.
  void cut_power();
  void kill_process();  // Unflushed writes stay visible, and stay unflushed.

  // Of the calls that `mishap` applies to, lets the next `after` run normally, and injects the
  // fault into the following `count`. It replaces any earlier injection. A restart cancels it.
  void inject(Mishap mishap, uint64_t after, uint64_t count = 1);
  // Cancels the rest of an injection and a halt that has not happened yet, and undoes kHostFills.
  void relent();
  // Returns the faults that have occurred since the last inject().
  std::vector<Strike> strikes() const;
  // Drops the simulated host's cache, as memory pressure would. Reads then show the data loss that
  // failed flushes caused.
  void evict();

  // These take no lock, so call them while no I/O is running.
  void observe(Observer observer) { observer_ = std::move(observer); }
  void copy_on_write() { copies_on_write_ = true; }  // Only makes can_defer_writes() false.
  // Warns the store that kLateNoSpace can happen: see Device::failed_write_may_hide_loss().
  void act_like_nfs() { is_like_nfs_ = copies_on_write_ = true; }
  // Makes an overwrite need free space, and gives the devices that are opened from now on a
  // HostReserve.
  void act_like_btrfs() { is_like_btrfs_ = copies_on_write_ = true; }
  // Limits the space that all files may allocate in total; beyond it, calls fail with kNoSpace. As
  // with a quota, measure_host() does not show the limit, unless `tell` is set.
  void limit_space(std::optional<uint64_t> bytes, bool tell = false);
  // Limits the space to what is taken now.
  void fill_host();
  uint64_t allocated_bytes(const std::string& path) const;
  // The number of calls so far, other than reads.
  uint64_t changes() const;
  uint64_t prefetched_bytes() const;
  // The number of calls of lock() that allowed a takeover.
  uint64_t takeovers() const;

  // Durably flips the lowest bit of the byte at `offset`.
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
  uint64_t taken_bytes() const;
  std::shared_ptr<HostReserve> open_reserve();
  void end_filling();
  void restart();

  mutable std::mutex mutex_;
  std::mt19937_64 random_;
  std::map<std::string, SimulatedFile> files_;
  std::set<std::string> locked_;
  Observer observer_;
  std::optional<uint64_t> space_limit_;
  bool tells_limit_ = false;
  bool was_filled_ = false;  // By kHostFills.
  bool copies_on_write_ = false;
  bool is_like_nfs_ = false;
  bool is_like_btrfs_ = false;
  std::weak_ptr<HostReserve> reserve_;
  uint64_t reserve_bytes_ = 0;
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
