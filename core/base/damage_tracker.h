// Remembers whether reads have met damaged data or metadata since the store was opened. `status`
// then calls the store damaged, until a scrub finds nothing wrong.
//
// Thread-safe. It takes no lock, cannot fail, and stores nothing on the disk.
#pragma once

#include <atomic>

#include "core/base/vocabulary.h"

namespace logstor {

// Whether a call has failed because something is damaged, or because a device failed to read it.
template <class T>
bool is_unreadable(const Result<T>& outcome) {
  return outcome.failed_with(Fault::kDamaged) || outcome.failed_with(Fault::kIo);
}

class DamageTracker {
 public:
  // Calls note_damage() if the read failed with kDamaged or kIo. Ignores any other outcome.
  template <class T>
  void note_read(const Result<T>& outcome) {
    if (is_unreadable(outcome)) note_damage();
  }
  void note_damage() {
    damaged_reads_.fetch_add(1);
    is_damaged_.store(true);
  }
  // Takes a scrub's verdict. `reads_before` is what damaged_reads() was when the scrub began: a
  // read that has failed since then keeps the store damaged, because the scrub may have checked
  // that place before it went bad.
  void note_scrub(bool found_damage, uint64_t reads_before) {
    is_damaged_.store(found_damage || damaged_reads() != reads_before);
  }

  uint64_t damaged_reads() const { return damaged_reads_.load(); }
  bool is_damaged() const { return is_damaged_.load(); }

 private:
  std::atomic<uint64_t> damaged_reads_ = 0;
  std::atomic<bool> is_damaged_ = false;
};

}  // namespace logstor
