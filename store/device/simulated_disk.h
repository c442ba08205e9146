// A host in memory that loses power on request. At a cut it drops, reorders and tears whatever was
// not flushed, and the same seed gives the same damage. Thread-safe. It must outlive its devices.
#pragma once

#include <functional>
#include <map>
#include <mutex>
#include <optional>
#include <random>
#include <set>

#include "store/device/device.h"
#include "store/device/simulated_file.h"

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

  explicit SimulatedDisk(uint64_t seed) : random_(seed) {}

  Result<std::unique_ptr<Device>> open(const std::string& path, Access access,
                                       Caching caching) override;
  void remove(const std::string& path) override;

  // Lets `changes` more changes complete. The next is interrupted, and then every call fails.
  void halt_after(uint64_t changes);
  bool halted() const;
  // Each of these ends a halt. Devices that were open stay dead, and their locks are gone.
  void cut_power();
  void kill_process();  // Unflushed writes stay, and stay unflushed.

  // Call while no I/O is running.
  void observe(Observer observer) { observer_ = std::move(observer); }
  void limit_space(std::optional<uint64_t> bytes);
  uint64_t allocated_bytes(const std::string& path) const;
  // Counts every call but reads.
  uint64_t changes() const;

  void flip_bit(const std::string& path, uint64_t offset);
  void copy(const std::string& from, const std::string& to);

 private:
  class Handle;

  Status check_space(uint64_t wanted, const std::string& path) const;
  void restart();

  mutable std::mutex mutex_;
  std::mt19937_64 random_;
  std::map<std::string, SimulatedFile> files_;
  std::set<std::string> locked_;
  Observer observer_;
  std::optional<uint64_t> space_limit_;
  std::optional<uint64_t> halt_at_;
  uint64_t changes_ = 0;
  uint64_t boot_ = 0;
  bool halted_ = false;
};

}  // namespace sphere
