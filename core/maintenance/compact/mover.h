// Moves a batch of live sectors. It copies them with no lock held, and flushes the copies. Then it
// changes every leaf that names one, in place and in the same history, so that what was shared
// stays shared. A sector that went stale meanwhile is left alone.
//
// It belongs to one thread, and a store has one at a time.
#pragma once

#include "core/maintenance/compact/leaf_copies.h"
#include "core/runtime/runtime.h"

namespace logstor {

class Mover {
 public:
  static constexpr uint64_t kFullBatch = 8 * kMiB / kBlockSize;

  struct Tally {
    uint64_t moved = 0;
    bool met_damage = false;
    bool met_crowded_leaf = false;  // It has more copies than one history can change.
  };

  // Fails with kBusy if the store has one already.
  static Result<std::unique_ptr<Mover>> open(Runtime& runtime);
  ~Mover();
  Mover(const Mover&) = delete;
  Mover& operator=(const Mover&) = delete;

  // Lists a mapping of `file`, or of any version for kNoInode. The caller must have held
  // the lock of `token` ever since it read the mapping.
  void add(const WriteToken& token, InodeId file, const Mapping& mapping);
  size_t size() const { return moves_.size(); }
  // Moves the batch, in the order listed, and forgets it. If room runs out, it moves a first part
  // and fails with kNoSpace. `go_on` is asked between histories. The caller holds no `mutator`.
  Status run(const SectorAllocator::ZoneSource& targets, absl::FunctionRef<Status()> go_on);
  void forget();

  const Tally& tally() const { return tally_; }

 private:
  struct Move {
    InodeId file;
    Mapping from;
    Sector to{};
    bool to_new_zone = false;
    bool is_copied = false;
    bool is_named = false;  // A history has been given `to`.
  };
  using ZoneSet = absl::flat_hash_set<BasicBlock>;
  // Some moves at one position of one file or of the versions, and the leaves that name them.
  struct Group {
    std::span<Move> moves;
    std::vector<Pid> leaves{};
    ZoneSet new_zones{};  // That no earlier group of its history makes.
    uint64_t log_cost = 0;
    uint64_t space = 0;
  };
  struct Watched {
    SectorSet listed;
    SectorSet gone;
  };

  explicit Mover(Runtime& runtime);

  void note_stale(const ZoneChanges& changes);
  // Whether the sector has been live ever since it was listed. It needs `mutator`.
  bool has_lasted(const Move& move) const;
  // Whether `leaf` still names the sector that was copied. It needs the commit lock.
  bool applies_to(const Move& move, const MapLeaf& leaf) const;

  Status carry_out(std::span<const Extent> extents, absl::FunctionRef<Status()> go_on);
  Status copy(std::span<Move> moves, const Extent& extent);
  // One history's worth, which it takes off the front of `rest`.
  Status rename_some(std::span<Move>& rest);
  Result<Group> plan(const WriteToken& token, std::span<Move> rest, LeafCopies& copies,
                     const ZoneSet& made);
  Result<std::vector<Pid>> leaves_of(const ReadToken& token, InodeId file, uint64_t leaf) const;
  Status rename(Transaction& transaction, const Group& group, ZoneChanges& changes);

  Runtime& runtime_;
  BlockLayer& blocks_;
  const sphere::Geometry& geometry_;
  sphere::SectorBuffer buffer_;
  bool is_watching_ = false;
  std::vector<Move> moves_;
  absl::flat_hash_map<BasicBlock, Watched> watched_;  // Guarded by `mutator`.
  Tally tally_;
};

}  // namespace logstor
