// What committing some writes can take, at worst, of the log and of the room for objects. Both are
// made sure of before a write is accepted, so a commit cannot run out of either.
#pragma once

#include <absl/container/btree_set.h>

#include "core/blocks/map/map_format.h"
#include "core/blocks/zone/zone_directory.h"

namespace logstor {

// A crash keeps or loses each piece of a write whole. Pieces count from the write's start.
constexpr uint64_t kAtomicWrite = kMiB;

// How long a change waits for a commit that nobody asks for. Space returns only after one.
constexpr std::chrono::seconds kCommitDelay{5};
constexpr std::chrono::seconds kFreeingCommitDelay{1};

// The things that a commit may have to touch.
struct Demand {
  uint64_t blocks = 0;
  uint64_t leaves = 0;
  uint64_t nodes = 0;
  uint64_t zones = 0;
  uint64_t new_zones = 0;
};

// Counts the leaves and nodes on the paths to a growing set of leaves.
class PathTally {
 public:
  void add(std::span<const Mapping> changes, Demand& demand);

 private:
  absl::btree_set<uint64_t> leaves_;
};

class CommitCost {
 public:
  // A flush of at most this many blocks sends them through the log.
  static constexpr uint64_t kSmallFlushBlocks = 64;

  CommitCost(const LogCosts& costs, const ZoneDirectory& zones);

  uint64_t log(const Demand& demand) const;
  uint64_t space(const Demand& demand) const;
  // The most log that one table may need. It leaves some for the collector and the next table.
  uint64_t table_limit() const { return table_limit_; }

 private:
  Demand log_each_;
  Demand space_each_;
  uint64_t table_limit_;
};

// Fails if one piece of a write could need more log than the store has.
Status check_log_size(sphere::Store& store, const Catalog& catalog);

}  // namespace logstor
