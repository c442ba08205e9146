// Finds the copies of a leaf of the forward map (the tree from block address to sector) among all
// versions, which are the snapshots and the writable images. The MapScan reads these copies, and
// the Mover changes each copy that refers to a sector that it moves.
//
// Finding the copies means reading a node of every version. That would make a compaction quadratic
// if it were done for each batch. But the interior nodes of a snapshot's map never change, so what
// is known of the snapshots is kept from batch to batch, until one of them is freed. Only the heads
// and the newest snapshots are read each time.
//
// One thread uses it, under the commit lock. After each time that it takes that lock, the caller
// must call refresh() first. Calls are fastest in ascending order of leaf number. They fail with
// kDamaged or kIo if a version or a map node cannot be read.
#pragma once

#include <absl/container/flat_hash_map.h>

#include "core/images/tree/version_tree.h"
#include "core/maintenance/compact/leaf_index.h"

namespace logstor {

class LeafCopies {
 public:
  explicit LeafCopies(const Catalog& catalog) : catalog_(catalog) {}

  Status refresh(const WriteToken& token);

  // Returns the lowest leaf number from `leaf` on at which a version has a leaf, or else kTreeKeys.
  // This and copy_at() leave out the version that is being freed.
  Result<uint64_t> seek(const WriteToken& token, uint64_t leaf);
  // Returns the PID (object id) of one of the copies at leaf number `leaf`, or null if `index` is
  // past the last. Older versions come first. A copy can come twice.
  Result<Pid> copy_at(const WriteToken& token, uint64_t leaf, size_t index);

  // Returns each copy at leaf number `leaf` that refers to one of `sectors`, once. It may return
  // some other copies too.
  Result<std::vector<Pid>> referring_to(const WriteToken& token, uint64_t leaf,
                                        std::span<const Sector> sectors);
  // A user of referring_to() must call this for each sector that is replaced in a snapshot's leaf.
  void note_move(Sector from, Sector to);

  // Returns how many nodes and leaves have been read since refresh(). The caller uses this to limit
  // how long it holds the lock.
  uint64_t effort() const;

 private:
  // What tells whether a version up to `last_settled_` has been freed, or is being freed.
  struct Stamp {
    uint32_t settled_count;
    uint32_t reaping;

    bool operator==(const Stamp&) const = default;
  };
  // The first and the last of the settled copies that refer to one sector.
  struct Holders {
    uint32_t first;
    uint32_t last;
  };

  Status settle_snapshots(const VersionTree& tree, const CatalogRecord& record);
  // Indexes the versions after `last_settled_`, and returns the stamp of the others.
  Result<Stamp> index_recent(const VersionTree& tree, const CatalogRecord& record);
  Status find_holders(const WriteToken& token, uint64_t leaf, std::span<const Pid> copies);

  const Catalog& catalog_;
  // The snapshots, deleted or not, up to `last_settled_`. Valid while the stamp stays the same.
  LeafIndex settled_;
  VersionId last_settled_ = kNoVersion;
  std::optional<Stamp> stamp_;
  // All later versions, as of the last refresh().
  LeafIndex recent_;
  uint32_t recent_snapshots_ = 0;
  // The map of the version that is being freed, which is in neither index. Its leaves below
  // `reaped_leaves_` are ignored, because their sectors may have been reused.
  Pid half_reaped_{};
  uint64_t reaped_leaves_ = 0;
  // By sector, for the settled copies at leaf number `holders_leaf_`. A leaf that every snapshot
  // has changed has thousands of copies, and each of its sectors is in only a few.
  absl::flat_hash_map<Sector, Holders> holders_;
  std::optional<uint64_t> holders_leaf_;
  uint64_t leaves_read_ = 0;  // Since refresh().
  uint64_t settled_reads_before_ = 0;
};

}  // namespace logstor
