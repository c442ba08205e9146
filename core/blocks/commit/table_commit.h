// The steps that move frozen tables into their forward maps, in one history. Call them in order,
// and from apply() on hold `mutator`. The caller stops the store if any fails.
#pragma once

#include "core/blocks/commit/pending_writes.h"
#include "core/blocks/map/map_editor.h"
#include "core/blocks/zone/zones.h"

namespace logstor {

class TableCommit {
 public:
  using InheritedMap = std::function<Pid(uint64_t leaf)>;

  // `images` has CommitCost::kSmallFlushBlocks sectors.
  TableCommit(Context& context, Zones& zones, const CommitCost& cost, sphere::SectorBuffer& images,
              std::vector<ActiveTable*> tables)
      : context_(context),
        zones_(zones),
        cost_(cost),
        images_(images),
        tables_(std::move(tables)) {}

  // Flushes the tables' data, or reads it back to ride in the log if it has at most
  // `most_journalled` blocks.
  Status secure_data(size_t most_journalled = CommitCost::kSmallFlushBlocks);
  bool is_small() const { return is_small_; }
  uint64_t log_cost() const;

  Status begin(History& history);
  // For each table.
  Status apply(History& history, const ActiveTable& table, MapHead& map,
               const InheritedMap& inherited);
  Status finish(History& history);
  // Once the history is durable. Returns whether there is space to give back.
  bool settle();

 private:
  Context& context_;
  Zones& zones_;
  const CommitCost& cost_;
  sphere::SectorBuffer& images_;
  const std::vector<ActiveTable*> tables_;
  bool is_small_ = false;
  std::vector<Sector> journalled_;
  ZoneChanges changes_;
};

}  // namespace logstor
