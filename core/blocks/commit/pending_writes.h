// A volume's changes that are not yet in its forward map: the active table, which takes writes,
// and the frozen one that a commit is applying. Reads consult both, and then the map. Thread-safe.
#pragma once

#include <absl/container/btree_map.h>

#include "core/blocks/commit/commit_cost.h"
#include "core/blocks/zone/sector_allocator.h"

namespace logstor {

struct Attributes {
  uint64_t size = 0;
  Time modified;
};

struct ActiveTable {
  explicit ActiveTable(sphere::Reservation empty) : reservation(std::move(empty)) {}

  absl::btree_map<BlockAddress, MapEntry> entries;  // A hole hides what the map has.
  std::vector<Extent> superseded;                   // Sectors of entries that were replaced here.
  // Every change takes log, but only some are given room: see insert().
  Demand demand, space_demand;
  PathTally paths, space_paths;
  sphere::Reservation reservation;
  uint64_t sectors = 0;  // Superseded ones included.
  BasicBlock last_zone{};
  bool has_holes = false;

  // Set when the table is frozen.
  Attributes attributes;
  uint64_t last_change = 0;
};

struct TableLoad {
  uint64_t log_cost;
  uint64_t sectors;
};

class PendingWrites {
 public:
  PendingWrites(sphere::Store& store, const CommitCost& cost, const Attributes& attributes);

  // Takes what the changes need from `room`, which is nothing for the map if they are `in_place`.
  // Grows the image to at least `end` bytes.
  void insert(std::span<const Mapping> changes, std::span<const Extent> extents,
              sphere::Reservation& reservation, bool in_place, uint64_t end);
  void change_attributes(const std::function<void(Attributes&)>& change);

  // Replaces the attributes with ones that are already durable, so this does not count as a change.
  void reset_attributes(const Attributes& durable);
  Attributes attributes() const;
  // Counts changes, so that a flush can tell whether a commit has covered those before it.
  uint64_t last_change() const;
  TableLoad active_load() const;

  // The entries from `first` up to `end`. Where a block comes twice, the later entry holds.
  void collect(BlockAddress first, BlockAddress end,
               const std::function<void(const Mapping&)>& visit) const;
  // The first block from `first` on that has an entry.
  std::optional<BlockAddress> next_entry(BlockAddress first) const;

  // Makes the active table the frozen one, and starts an empty active table. The caller must be the
  // only one committing this image. Reads go on using the frozen table until drop_frozen().
  ActiveTable& freeze();
  void drop_frozen();

 private:
  sphere::Store& store_;
  const CommitCost& cost_;

  mutable std::mutex mutex_;
  std::unique_ptr<ActiveTable> active_;
  std::unique_ptr<ActiveTable> frozen_;
  Attributes attributes_;
  uint64_t last_change_ = 0;
};

}  // namespace logstor
