// The part of a scrub that reads data blocks and verifies their checksums, following a forward map
// (block address to sector) one batch at a time. It also enforces the rate limit of the whole
// scrub.
//
// One thread uses it, while the store stays in use. `options` and `report` must outlive it.
#pragma once

#include <absl/container/flat_hash_set.h>

#include "core/blocks/map/forward_map.h"
#include "core/check/scrub/scrub.h"
#include "core/runtime/runtime.h"

namespace logstor {

class BlockScrub {
 public:
  // Called for each damaged range of blocks, from `first` up to but not including `end`.
  using Listener =
      std::function<void(BlockAddress first, BlockAddress end, std::string_view problem)>;

  BlockScrub(Runtime& runtime, const ScrubOptions& options, ScrubReport& report);

  // Verifies the next batch of `walk`, and adds its size to the report. This takes the map lock and
  // calls `refresh_roots` under it. That function must point the walk at the current roots of its
  // maps, or end the walk. The map lock is released before the data is read. The caller must not
  // hold that lock, but may hold the namespaces' state lock.
  //
  // Bad blocks and unreadable map nodes go to `on_damage`, and are not failures. `on_damage` runs
  // without the map lock but under a BlockIo::Pin, so it must not wait for a commit. The walk's own
  // `on_damage` is overwritten. An error from `refresh_roots`, or from starting the walk, is passed
  // on.
  Status advance(DifferenceWalk& walk, const std::function<Status(const ReadToken&)>& refresh_roots,
                 const Listener& on_damage);
  // Reports progress, and sleeps if the scrub is ahead of its rate. The caller holds no lock. Fails
  // only if the progress callback does.
  Status pace(std::string_view stage);
  // Starts the second pass, which rereads damaged ranges to see which images have them. Its reads
  // count towards the rate limit, but not towards the report's `data_bytes`.
  void repeat() { is_repeating_ = true; }

 private:
  void verify(std::span<const Mapping> mappings, const Listener& on_damage);
  // The key includes the checksum, so that a sector that was rewritten after a failed read is read
  // again.
  static std::pair<uint64_t, uint32_t> key_of(const MapEntry& entry) {
    return {raw(entry.sector()), entry.checksum};
  }

  BlockLayer& blocks_;
  const ScrubOptions& options_;
  ScrubReport& report_;
  const uint64_t expected_bytes_;
  std::chrono::steady_clock::time_point due_ = std::chrono::steady_clock::now();
  uint64_t paced_bytes_ = 0;
  uint64_t repeated_bytes_ = 0;
  bool is_repeating_ = false;
  sphere::SectorBuffer buffer_;
  // Blocks that are known to be unreadable, and are not read again. A failing device can take
  // seconds for each, and many snapshots may share them.
  absl::flat_hash_set<std::pair<uint64_t, uint32_t>> unreadable_;
};

}  // namespace logstor
