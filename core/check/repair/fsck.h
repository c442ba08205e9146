// The work of logstorfs-fsck. fsck() first checks a store without writing. It then makes the
// smallest repair that is enough, if the mode allows that repair. After rebuilding metadata, it
// checks the store again.
//
// fsck() opens and locks the store by itself, so the store must not be mounted. All work is done on
// the calling thread.
#pragma once

#include "core/check/checker.h"
#include "core/check/repair/repair.h"

namespace logstor {

enum class FsckMode {
  kInspect,  // Writes nothing.
  kPreen,    // Replays the log, and makes the repairs that lose nothing.
  kSalvage,  // Also discards what cannot be read, and lists each loss.
};

struct FsckOptions {
  FsckMode mode = FsckMode::kPreen;
  // Also reads every data block and verifies its checksum.
  bool verify_data = false;
  // The size for a new, empty disk, if the disk's record and all its snapshots are lost.
  uint64_t disk_size = 0;
  Progress progress{};
  // Both are optional, and are called only during a rebuild. `on_note` gets each problem and
  // `on_loss` each loss as the rebuild goes, so that even an interrupted run has reported all that
  // it did.
  std::function<void(const std::string&)> on_note{};
  DamageList::Listener on_loss{};
};

struct FsckReport {
  CheckReport check;          // The state in which the store is left.
  bool replayed_log = false;  // The store was not closed cleanly. kInspect replays only in memory.
  // Pages, labels and root blocks that were restored from their other copy.
  uint64_t copies_repaired = 0;
  // Whether a full repair rebuilt the metadata.
  bool rebuilt = false;
  DamageList losses;
};

// Damage does not make this fail: it is in the report. The report also says if a repair was refused
// because it would lose data or might not fit. Fails if the store cannot be opened for a reason
// other than damage, for instance with kBusy if it is in use, or with kInvalid if it belongs to
// another program. Also fails if a repair runs out of space or cannot write to a device (a page
// that cannot be read counts as damage), or if `options.progress` fails. If damage kept the store
// from opening, kPreen instead puts any failure of the repair except kBusy in `check.findings`.
// After a rebuild that was left unfinished, the store cannot be mounted until another run completes
// the rebuild.
Result<FsckReport> fsck(sphere::Host& host, const sphere::StoreOptions& store,
                        const FsckOptions& options);

}  // namespace logstor
