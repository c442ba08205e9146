// Moves live data sectors in batches, for compaction and for emptying a segment. The caller lists
// mappings with add(), and then calls run(), which works in two steps:
//
// First it copies and verifies the sectors without the commit lock, and flushes the copies. Then,
// under the commit lock, it points the forward maps (block address to sector) at the copies. All
// map leaves that refer to one sector are changed in place and in one transaction, so snapshots
// that shared the old sector share the copy. A sector that was freed after add() is skipped.
//
// One thread uses a Mover. Only add() is called with the
// commit lock held. open(), run(), forget() and the destructor take that lock themselves.
#pragma once

#include "core/blocks/map/map_node.h"
#include "core/maintenance/compact/leaf_copies.h"
#include "core/runtime/runtime.h"

namespace logstor {

class Mover {
 public:
  static constexpr uint64_t kFullBatch = 8 * kMiB / kBlockSize;

  // Totals over all batches.
  struct Tally {
    // The number of sectors moved.
    uint64_t moved = 0;
    // A sector was unreadable or failed its checksum, and was not moved.
    bool met_damage = false;
    // A sector was not moved, because more leaves refer to it than one transaction can change.
    bool met_overshared_leaf = false;
  };

  // Fails with kBusy if the store already has a Mover in that role. Movers in different roles may
  // list the same sector: to the slower one, that sector has then been freed.
  static Result<std::unique_ptr<Mover>> open(
      Runtime& runtime, Zones::WatcherRole role = Zones::WatcherRole::kCommand);
  ~Mover();
  Mover(const Mover&) = delete;
  Mover& operator=(const Mover&) = delete;

  // Adds a mapping to the batch. `file` is its owner, or kNoInode for any image. A sector that is
  // in the batch already is ignored. The caller must have held the commit lock ever since it read
  // the mapping.
  void add(const WriteToken& token, InodeId file, const Mapping& mapping);
  size_t size() const { return moves_.size(); }
  // Moves the batch, and then empties it, even after a failure. The copies are laid out in the
  // order of add(), in the zones (groups of data sectors) that `targets` returns, or in fresh zones
  // if `targets` is unset. `targets` is called under the allocator's lock, and must not call the
  // allocator. `check_cancelled` is called between transactions, without the commit lock. If it
  // fails, run() returns that error.
  //
  // A damaged sector is not a failure: it stays in place and is noted in tally(). If space runs
  // out, this moves only a part and fails with kNoSpace. Errors from writing the copies, from
  // reading a map and from beginning a transaction are passed on. Sectors that were moved before a
  // failure stay moved. A failed flush, or a failure inside a transaction, stops the store (turns
  // it read-only until it is reopened).
  Status run(const SectorAllocator::ZoneSource& targets,
             absl::FunctionRef<Status()> check_cancelled);
  // Empties the batch without moving it.
  void forget();

  const Tally& tally() const { return tally_; }

 private:
  struct Move {
    InodeId file;
    Mapping from;
    Sector to{};
    bool to_new_zone = false;
    bool is_copied = false;
    bool is_remapped = false;  // A transaction has put `to` in a map leaf.
  };
  using ZoneSet = absl::flat_hash_set<BasicBlock>;
  // The moves that fall in one leaf position of one file or of the images, and the leaves that
  // refer to their sectors.
  struct Group {
    std::span<Move> moves;
    std::vector<Pid> leaves{};
    ZoneSet new_zones{};  // The zones that this group is the first in its transaction to use.
    uint64_t log_cost = 0;
    uint64_t space = 0;
  };
  struct Watched {
    SectorSet listed;
    SectorSet gone;
  };

  explicit Mover(Runtime& runtime);

  void note_stale(const ZoneChanges& changes);
  // Whether the sector has been live ever since add(). It needs the commit lock.
  bool is_still_live(const Move& move) const;
  // Whether `leaf` still names the sector that was copied. It needs the commit lock.
  bool applies_to(const Move& move, const MapLeaf& leaf) const;

  Status copy_and_remap(std::span<const Extent> extents,
                        absl::FunctionRef<Status()> check_cancelled);
  Status copy(std::span<Move> moves, const Extent& extent);
  // Updates the maps for as many moves as fit in one transaction, and removes those from `rest`.
  Status remap_some(std::span<Move>& rest);
  Result<Group> plan(const WriteToken& token, std::span<Move> rest, const ZoneSet& made);
  // Returns the leaves that may refer to the sectors of a group's moves.
  Result<std::vector<Pid>> leaves_of(const WriteToken& token, std::span<const Move> moves);
  Status remap(Transaction& transaction, const Group& group, ZoneChanges& changes);

  Runtime& runtime_;
  BlockLayer& blocks_;
  const sphere::Geometry& geometry_;
  sphere::SectorBuffer buffer_;
  LeafCopies copies_;
  std::optional<Zones::WatcherRole> role_;  // Set once it watches the zones.
  std::vector<Move> moves_;
  absl::flat_hash_map<BasicBlock, Watched> watched_;  // Guarded by the commit lock.
  Tally tally_;
};

}  // namespace logstor
