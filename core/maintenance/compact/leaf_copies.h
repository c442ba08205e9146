// Finds the copies of a leaf of the forward map (the tree from block address to sector) among all
// versions, which are the snapshots and the writable images. The MapScan reads these copies, and
// the Mover changes each copy that refers to a sector that it moves.
//
// Finding the copies means reading a node of every version. That would make a compaction quadratic
// if it were done for each batch. So the versions are kept in three indexes, by how long their maps
// stay as they are:
//
//   settled  the snapshots that there were at the start  until one of them is freed
//   idle     later snapshots, and unwritten images       until the tree changes, or one is written
//   busy     the images that have been written           until the commit lock is released
//
// One thread uses it, under the commit lock. After each time that it takes that lock, the caller
// must call refresh() first. Calls are fastest in ascending order of leaf number. They fail with
// kDamaged or kIo if a version or a map node cannot be read.
#pragma once

#include <absl/container/flat_hash_set.h>

#include "core/images/tree/version_tree.h"
#include "core/images/volumes.h"
#include "core/maintenance/compact/leaf_index.h"

namespace logstor {

class LeafCopies {
 public:
  LeafCopies(const Catalog& catalog, const Volumes& volumes)
      : catalog_(catalog), volumes_(volumes) {}

  Status refresh(const WriteToken& token);

  // Returns the lowest leaf number from `leaf` on at which a version has a leaf, or else kTreeKeys.
  // This and copy_at() leave out the version that is being freed.
  Result<uint64_t> seek(const WriteToken& token, uint64_t leaf);
  // Returns the PID (object id) of one of the copies at leaf number `leaf`, or null if `index` is
  // past the last. Older versions come first. A copy can come more than once.
  Result<Pid> copy_at(const WriteToken& token, uint64_t leaf, size_t index);

  // Returns each copy at leaf number `leaf` that refers to one of `sectors`, once. It may return
  // some other copies too.
  Result<std::vector<Pid>> referring_to(const WriteToken& token, uint64_t leaf,
                                        std::span<const Sector> sectors);
  // A user of referring_to() must call this for each sector that it replaces in the leaves.
  void note_move(Sector from, Sector to);

  // Returns how many nodes and leaves have been read since refresh(). The caller uses this to limit
  // how long it holds the lock.
  uint64_t effort() const { return reads() - reads_before_; }

 private:
  // It differs after any version has been added or removed, or has begun to be freed.
  struct TreeStamp {
    uint32_t last_snapshot;
    uint32_t last_head;
    uint64_t versions;
    uint32_t reaping;

    bool operator==(const TreeStamp&) const = default;
  };
  // It differs after that has happened to a settled version.
  struct SettledStamp {
    uint32_t versions;
    uint32_t reaping;

    bool operator==(const SettledStamp&) const = default;
  };
  struct IdleVolume {
    std::shared_ptr<Volume> volume;
    uint64_t last_change;
  };

  // Returns whether an idle volume has been written, and makes each such volume busy.
  bool find_written_volumes();
  Status index_settled(const VersionTree& tree, const CatalogRecord& record);
  // Indexes the versions after `last_settled_` but for the busy ones.
  Result<SettledStamp> index_idle(const VersionTree& tree, const CatalogRecord& record);
  uint64_t reads() const { return settled_.reads() + idle_.reads() + busy_.reads(); }

  const Catalog& catalog_;
  const Volumes& volumes_;

  LeafIndex settled_;
  VersionId last_settled_ = kNoVersion;
  std::optional<SettledStamp> settled_stamp_;

  LeafIndex idle_;
  std::vector<IdleVolume> idle_volumes_;
  uint32_t idle_snapshots_ = 0;
  std::optional<TreeStamp> tree_stamp_;

  LeafIndex busy_;
  std::vector<std::shared_ptr<Volume>> busy_volumes_;
  absl::flat_hash_set<VersionId> written_images_;  // An image that was written once stays busy.

  // The map of the version that is being freed, which is in no index. Its leaves below
  // `reaped_leaves_` are ignored, because their sectors may have been reused.
  Pid half_reaped_{};
  uint64_t reaped_leaves_ = 0;
  uint64_t reads_before_ = 0;
};

}  // namespace logstor
