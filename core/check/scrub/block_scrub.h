// Reads the blocks of one map a stretch at a time, and keeps a scrub to its rate.
#pragma once

#include <absl/container/flat_hash_set.h>

#include "core/blocks/map/forward_map.h"
#include "core/check/scrub/scrub.h"
#include "core/runtime/runtime.h"

namespace logstor {

class BlockScrub {
 public:
  using Listener =
      std::function<void(BlockAddress first, BlockAddress end, std::string_view problem)>;

  BlockScrub(Runtime& runtime, const ScrubOptions& options, ScrubReport& report);

  // Verifies the next stretch of a walk. `aim` is called under `view`, to give the walk its maps as
  // they are now, or to end it.
  Status advance(DifferenceWalk& walk, const std::function<Status(const ReadToken&)>& aim,
                 const Listener& on_damage);
  // Reports progress, and sleeps if the scrub is ahead of its rate. The caller holds no lock.
  Status pace(std::string_view stage);
  // From here on, blocks are read a second time, and do not count as verified.
  void repeat() { is_repeating_ = true; }

 private:
  void verify(std::span<const Mapping> mappings, const Listener& on_damage);
  // The checksum tells a sector's present contents from those that it had when a read failed.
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
  // A failing device can take seconds for each, and many snapshots may share them.
  absl::flat_hash_set<std::pair<uint64_t, uint32_t>> unreadable_;
};

}  // namespace logstor
