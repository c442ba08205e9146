// In-memory counts of the program's handles to objects. An object with a handle is pinned, and both
// garbage collectors treat it as a root. Pins are not stored, so a crash drops them. Thread-safe.
// Only require() can fail.
//
// Pin an object directly only while it is known to be alive. That is so if it is pinned already, if
// the caller's running history (transaction) allocated it, or if a reference to it cannot change
// meanwhile. To pin the target of a reference that may change, use follow_reference().
#pragma once

#include <absl/container/flat_hash_map.h>

#include <mutex>

#include "store/object/garbage_estimates.h"
#include "store/object/object_format.h"

namespace sphere {

class Pins {
 public:
  explicit Pins(GarbageEstimates& garbage_estimates) : garbage_estimates_(garbage_estimates) {}

  // Add or remove one pin. Removing a pin that does not exist aborts the process.
  void add(Pid pid);
  void remove(Pid pid);
  bool holds(Pid pid) const;
  // Fails with kInvalid unless the object is pinned.
  Status require(Pid pid) const;

  std::vector<Pid> all() const;
  // For the partition collector: returns the indexes of the partition's pinned objects that are not
  // marked in `live`. Releasing the last pin of such an object later raises the partition's garbage
  // estimate, so that the collector returns to it.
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

// Holds one pin until it is destroyed, or none for the null PID.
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
  // Returns the PID and leaves it pinned. The caller must call Pins::remove() later.
  Pid release() { return std::exchange(pid_, kNullPid); }

 private:
  Pins* pins_ = nullptr;
  Pid pid_{};
};

// Pins the target of a reference, even while a history is replacing that reference. `read()`
// returns the reference's current value, and its errors are passed on. The object that holds the
// reference must be pinned.
//
// The function pins the target, reads the reference again, and retries if the reference has
// changed. This is safe because a history that drops a reference locks the target's partition
// (block of objects) against the collector. So if the reference is still there after the pin, any
// collection that missed the pin saw the reference.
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
