// The objects that the program holds handles to. Both collectors take them for roots. Thread-safe.
//
// An object may be pinned while it is known to be alive: it is pinned already, the caller's running
// history allocated it, or a reference to it cannot change meanwhile. Otherwise pin first and then
// read the reference again, as follow_reference() does.
#pragma once

#include <absl/container/flat_hash_map.h>

#include <mutex>

#include "store/object/garbage_estimates.h"
#include "store/object/object_format.h"

namespace sphere {

class Pins {
 public:
  explicit Pins(GarbageEstimates& garbage_estimates) : garbage_estimates_(garbage_estimates) {}

  void add(Pid pid);
  void remove(Pid pid);
  bool holds(Pid pid) const;
  Status require(Pid pid) const;

  std::vector<Pid> all() const;
  // The pinned objects of a partition that are not marked in `live`. The partition becomes suspect
  // again when one of them is released.
  std::vector<uint32_t> rescue(PartitionId id, const std::vector<bool>& live);

 private:
  struct Entry {
    uint32_t count = 0;
    bool rescued = false;
  };

  GarbageEstimates& garbage_estimates_;
  mutable std::mutex mutex_;
  absl::flat_hash_map<Pid, Entry> pinned_;
};

// Holds one pin, or none for the null PID.
class Pin {
 public:
  Pin() = default;
  Pin(Pins& pins, Pid pid) : pins_(&pins), pid_(pid) {
    if (pid_ != kNullPid) pins_->add(pid_);
  }
  ~Pin() {
    if (pid_ != kNullPid) pins_->remove(pid_);
  }
  Pin(Pin&& other) noexcept : pins_(other.pins_), pid_(other.release()) {}
  Pin& operator=(Pin&& other) noexcept {
    std::swap(pins_, other.pins_);
    std::swap(pid_, other.pid_);
    return *this;
  }

  Pid pid() const { return pid_; }
  // The caller takes over the pin.
  Pid release() { return std::exchange(pid_, kNullPid); }

 private:
  Pins* pins_ = nullptr;
  Pid pid_{};
};

// Pins what a reference leads to, even while a history replaces it. Dropping a reference locks its
// target's partition, so one that is still there after the pin was there for any collection that
// missed the pin. Its holder must be pinned.
template <class ReadReference>
Result<Pin> follow_reference(Pins& pins, const ReadReference& read) {
  for (Pid target = TRY(read());;) {
    Pin pin(pins, target);
    if (target == kNullPid) return pin;
    target = TRY(read());
    if (target == pin.pid()) return pin;
  }
}

}  // namespace sphere
