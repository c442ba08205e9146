// Moves the frozen tables of one commit participant into their forward maps. A frozen table lists
// the block writes that this commit covers. A volume has one, and the namespaces have one for each
// large file that was written.
//
// It belongs to the thread that commits. The CommitCoordinator calls read_for_journal() with no
// lock held, and the participant then calls apply() under the commit lock. Both can fail with
// kDamaged or kIo, and apply() also passes on the errors of changing an object. The coordinator
// then stops the store (turns it read-only until it is reopened).
#pragma once

#include "core/blocks/commit/pending_writes.h"
#include "core/blocks/commit/transaction.h"
#include "core/blocks/io/block_io.h"

namespace logstor {

class TableCommit {
 public:
  // Returns the root of the parent snapshot's map that applies at a leaf, or null. It is called
  // under the commit lock and the map lock.
  using ParentMap = std::function<Pid(uint64_t leaf)>;

  TableCommit(sphere::Store& store, BlockIo& io, Zones& zones, const CommitCost& cost)
      : store_(store), io_(io), zones_(zones), cost_(cost) {}

  // Adds a frozen table, and the map that it belongs to. Both must live until apply() returns.
  void add(ActiveTable& table, MapHead& map) { parts_.push_back({&table, &map}); }

  // Counts the data blocks in the tables, but stops as soon as there are more than `limit`.
  size_t count_blocks(size_t limit) const;
  // Optional. Reads the data blocks back, so that apply() puts a copy of each in the log. The
  // blocks are then durable with the transaction, and the segments need no flush.
  Status read_for_journal();
  bool is_journalled() const { return journalled_data_.has_value(); }
  // The most log that apply() takes.
  uint64_t log_cost() const;

  // Changes the maps and the zone directory. It takes the map lock for one leaf at a time. Returns
  // whether the reclaimer will have work once the transaction is durable.
  Result<bool> apply(Transaction& transaction, const ParentMap& parent_map);

 private:
  struct Part {
    ActiveTable* table;
    MapHead* map;
  };

  Status apply_part(Transaction& transaction, const Part& part, const ParentMap& parent_map,
                    ZoneChanges& changes) const;

  sphere::Store& store_;
  BlockIo& io_;
  Zones& zones_;
  const CommitCost& cost_;
  std::vector<Part> parts_;
  std::vector<Sector> journalled_;
  std::optional<sphere::SectorBuffer> journalled_data_;  // The contents of those sectors.
};

}  // namespace logstor
