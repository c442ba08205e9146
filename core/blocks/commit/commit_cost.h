// Computes upper bounds on the log space and the object space that committing some writes will
// take. Object space is where the store keeps metadata, such as map nodes. Before it accepts a
// write, the write path checks the log space and reserves the object space, so a commit cannot run
// out of either.
//
// Nothing here takes a lock, and only check_log_size() can fail. A CommitCost never changes, so any
// thread may use it. A PathTally is guarded by its owner.
#pragma once

#include <absl/container/btree_set.h>

#include "core/blocks/map/map_format.h"
#include "core/blocks/zone/zone_directory.h"

namespace logstor {

// A long write is split into pieces of this size, counted from the write's start. A crash keeps all
// of a piece or none. Files in objects/ may use smaller pieces: see InodeStore::largest_write().
constexpr uint64_t kAtomicWrite = kMiB;

// How long a change waits for a background commit if nobody flushes. A change that frees space
// waits only kFreeingCommitDelay, because the space becomes free only after the commit.
constexpr std::chrono::seconds kCommitDelay{5};
constexpr std::chrono::seconds kFreeingCommitDelay{1};

// Counts what a commit may have to change: map entries (`blocks`), map leaves, interior map nodes,
// and the zones (runs of data sectors, usually 1 MiB) that get new sectors. `new_zones` is how many
// of those zones the commit has to create.
struct Demand {
  uint64_t blocks = 0;
  uint64_t leaves = 0;
  uint64_t nodes = 0;
  uint64_t zones = 0;
  uint64_t new_zones = 0;
};

// Remembers which map leaves a series of changes has touched, so that each leaf, and each interior
// node above it, is counted only once.
class PathTally {
 public:
  // Adds to `demand` the leaves and nodes that `changes` are the first to touch. `changes` must be
  // in order of address, and not empty. Every leaf from the first change's to the last one's counts
  // as touched.
  void add(std::span<const Mapping> changes, Demand& demand);

 private:
  absl::btree_set<uint64_t> leaves_;
};

class CommitCost {
 public:
  // A flush of at most this many blocks journals them in the log, instead of flushing the segments.
  static constexpr uint64_t kSmallFlushBlocks = 64;

  CommitCost(const LogCosts& costs, const ZoneDirectory& zones);

  // The most bytes of log, and of object space, that a commit with this demand takes.
  uint64_t log(const Demand& demand) const;
  uint64_t space(const Demand& demand) const;
  // The most log that committing one active table (an image's uncommitted writes) may take. The
  // limit leaves log for the object collector and for the next table.
  uint64_t table_limit() const { return table_limit_; }

 private:
  Demand log_each_;
  Demand space_each_;
  uint64_t table_limit_;
};

// Fails with kInvalid if one piece of a write (kAtomicWrite) could need more log than the store
// allows a transaction.
Status check_log_size(sphere::Store& store, const Catalog& catalog);

}  // namespace logstor
