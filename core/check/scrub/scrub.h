// Verifies a store while it is in use: both copies of all metadata, and the checksum of every data
// block of every image and file. A bad copy of metadata is healed from the good one. Data has no
// second copy, so bad blocks are only listed, by path and byte range.
//
// Thread-safe. The caller holds no lock of the core.
#pragma once

#include "core/base/damage.h"

namespace logstor {

class Runtime;

struct ScrubOptions {
  uint64_t rate = 0;    // The most bytes to read in a second. Zero is no limit.
  Progress progress{};  // Optional. It runs without the commit lock and the map lock.
};

struct ScrubReport {
  uint64_t data_bytes = 0;
  uint64_t metadata_bytes = 0;
  uint64_t healed = 0;      // Pages, labels and root blocks whose one bad copy was rewritten.
  uint64_t bad_copies = 0;  // Bad copies left unhealed, because the store is read-only or stopped.
  // Metadata pages of which both copies are bad.
  uint64_t lost_pages = 0;
  DamageList damage;

  bool is_clean() const { return bad_copies + lost_pages + damage.count() == 0; }
};

// Damage does not make this fail: it is in the report. Fails with kBusy while a segment is being
// removed, and with the error of `options.progress` if that cancels the scrub.
//
// If the store is writable, the scrub also commits pending writes, takes checkpoints and rewrites
// bad segment labels. Errors from those writes are passed on, and a device error there stops the
// store (turns it read-only until it is reopened). The time and the outcome of the scrub are
// recorded in the store, if that is possible.
Result<ScrubReport> scrub(Runtime& runtime, const ScrubOptions& options);

}  // namespace logstor
