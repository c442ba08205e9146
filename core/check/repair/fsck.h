// What logstorfs-fsck does: a check that writes nothing, the least repair that will do, and then
// another check.
#pragma once

#include "core/check/checker.h"
#include "core/check/repair/repair.h"

namespace logstor {

enum class FsckMode {
  kInspect,  // Writes nothing.
  kPreen,    // Replays the log, and makes the repairs that lose nothing.
  kSalvage,  // Also gives up what cannot be read.
};

struct FsckOptions {
  FsckMode mode = FsckMode::kPreen;
  bool verify_data = false;
  uint64_t disk_size = 0;  // For a disk of which nothing is left.
  Progress progress{};
  // Hear of each as it is found, so that an interrupted run has told of all that it did.
  std::function<void(const std::string&)> on_note{};
  DamageList::Listener on_loss{};
};

struct FsckReport {
  CheckReport check;  // Of the store as it is left.
  bool replayed_log = false;
  uint64_t copies_repaired = 0;  // Pages, labels and root blocks, from their twins.
  bool rebuilt = false;
  DamageList losses;
};

// Damage is in the report. It fails if the store cannot be examined, or `progress` says stop.
Result<FsckReport> fsck(sphere::Host& host, const sphere::StoreOptions& store,
                        const FsckOptions& options);

}  // namespace logstor
