// Verifies a store that is in use: both copies of all metadata, and every block of every image and
// file. It heals what has a twin, and lists the rest. Thread-safe; the caller holds no lock.
#pragma once

#include "core/base/damage.h"

namespace logstor {

class Runtime;

struct ScrubOptions {
  uint64_t rate = 0;  // The most bytes to read in a second. Zero is no limit.
  Progress progress{};
};

struct ScrubReport {
  uint64_t data_bytes = 0;
  uint64_t metadata_bytes = 0;
  uint64_t healed = 0;      // Pages, labels and root blocks that had one bad copy,
  uint64_t bad_copies = 0;  // and those that still have, as the store is read-only.
  uint64_t lost_pages = 0;
  DamageList damage;

  bool is_clean() const { return bad_copies + lost_pages + damage.count() == 0; }
};

Result<ScrubReport> scrub(Runtime& runtime, const ScrubOptions& options);

}  // namespace logstor
