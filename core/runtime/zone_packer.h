// Turns free sectors into free basic blocks, for metadata. Overwrites leave free sectors scattered
// over all zones (groups of data sectors). New data can use those, but metadata grows only into
// whole basic blocks. The packer moves the data of the emptiest zones into the free sectors of the
// others, and removes the emptied zones. The Reclaimer decides when.
//
// Thread-safe; one packing runs at a time. The caller may hold a volume's write lock, but no lock
// that follows it in the lock order (docs/architecture.md). A packing may run beside a compaction.
#pragma once

#include <absl/container/flat_hash_set.h>

#include "core/blocks/block_layer.h"

namespace logstor {

class Runtime;

class ZonePacker {
 public:
  explicit ZonePacker(Runtime& runtime) : runtime_(runtime) {}

  // Whether pack() can be expected to free a block. It reads nothing from the disk.
  bool can_pack() const;
  // Empties about a hundredth of the store's basic blocks. Returns whether any became free, through
  // this call or through one that it waited for. Zones that cannot be emptied, such as those with a
  // damaged block, are passed over. Passes on the errors of `progress` and of Mover::run(), apart
  // from kNoSpace.
  Result<bool> pack(const Progress& progress);
  // Waits until the running packing has ended, and returns true. Returns false if none is running.
  bool wait();

 private:
  using ZoneSet = absl::flat_hash_set<BasicBlock>;

  ZoneSet choose_zones() const;
  // Returns whether any of the zones is gone afterwards.
  Result<bool> drain(const ZoneSet& zones, const Progress& progress);
  Status move_out_of(const ZoneSet& zones, const Progress& progress);

  Runtime& runtime_;
  std::mutex mutex_;  // Held for a whole packing.
  ZoneSet stuck_;     // Zones that a packing has failed to empty.
  std::atomic<bool> is_packing_ = false;
  std::atomic<uint64_t> successes_ = 0;
  // How many sectors were free when a packing last freed nothing, or zero.
  std::atomic<uint64_t> futile_with_ = 0;
};

}  // namespace logstor
