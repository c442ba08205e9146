// Holds the changes of a volume or a large file that are not yet in its forward map (the stored
// tree from block addresses to sectors). They are in two tables in memory: the active table, which
// takes new writes, and the frozen table, which a commit is applying. A read looks in both before
// it looks in the map.
//
// Thread-safe. It has a lock of its own, so the caller may hold any other. No call can fail,
// because the caller has already reserved the space that a change needs.
#pragma once

#include <absl/container/btree_map.h>

#include "core/blocks/commit/commit_cost.h"
#include "core/blocks/zone/sector_allocator.h"

namespace logstor {

struct Attributes {
  uint64_t size = 0;
  Time modified;
};

// One table of uncommitted changes, active or frozen.
struct ActiveTable {
  explicit ActiveTable(sphere::Reservation empty) : reservation(std::move(empty)) {}

  absl::btree_map<BlockAddress, MapEntry> entries;  // A hole overrides the map's entry.
  std::vector<Extent> superseded;  // Sectors that a later write in this table replaced.
  // `demand` and `paths` count every change, to bound the log. `space_demand` and `space_paths`
  // count only the changes that object space was reserved for: see insert().
  Demand demand, space_demand;
  PathTally paths, space_paths;
  sphere::Reservation reservation;  // The object space that the commit will use.
  uint64_t sectors = 0;             // The sectors written, including superseded ones.
  BasicBlock last_zone{};  // The zone of the latest write, so that a run in it counts once.
  bool has_holes = false;

  // The image's attributes and the number of its latest change, as of freeze().
  Attributes attributes;
  uint64_t last_change = 0;
};

// How full a table is: the log that its commit may take, and the sectors written for it.
struct TableLoad {
  uint64_t log_cost;
  uint64_t sectors;
};

class PendingWrites {
 public:
  PendingWrites(sphere::Store& store, const CommitCost& cost, const Attributes& attributes);

  // Adds `changes`, which must be in order of address and not empty, to the active table. Their
  // data has already been written to `extents`. The table takes from `reservation` the object space
  // that committing them needs. If `in_place`, the commit will allocate no map node, so no space is
  // taken for the map. The image grows to at least `end` bytes, and its modification time is set to
  // now.
  void insert(std::span<const Mapping> changes, std::span<const Extent> extents,
              sphere::Reservation& reservation, bool in_place, uint64_t end);
  // Counts as one change. `change` runs under this object's lock, and must not call this object.
  void change_attributes(const std::function<void(Attributes&)>& change);

  // Replaces the attributes with ones that are already durable, so this does not count as a change.
  void reset_attributes(const Attributes& durable);
  Attributes attributes() const;
  // Returns the number of the latest change. A flush compares it with that of the last durable one.
  uint64_t last_change() const;
  TableLoad active_load() const;

  // Visits the entries in [first, end), those of the frozen table first. If a block is visited
  // twice, the second entry is the current one. `visit` runs under this object's lock, and must not
  // call this object.
  void collect(BlockAddress first, BlockAddress end,
               const std::function<void(const Mapping&)>& visit) const;
  // Returns the first block at or after `first` that has an entry, even a hole, in either table.
  std::optional<BlockAddress> next_entry(BlockAddress first) const;

  // Makes the active table the frozen one, and starts an empty active table. The caller must be the
  // only one committing this image, and the previous frozen table must have been dropped. Reads go
  // on using the frozen table until drop_frozen().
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
