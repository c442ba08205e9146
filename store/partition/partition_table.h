// The partition tables. A partition is a basic block (the unit of allocation) under a logical id,
// and holds either objects or a zone of raw data sectors. Each regime (class of partitions) has one
// table, which maps a partition's id to its block and says how full the partition is. This class
// looks partitions up, creates and removes them, and grows and moves the tables. Changes are logged
// in the caller's history (transaction), given as `log`.
//
// Thread-safe, except for load(). The class does not lock single entries: only the holder of a
// partition's lock, or the owner of a zone, may change that partition's entry. The table calls the
// block allocator while it holds its own locks.
//
// Calls pass on the errors of the page cache and the log, such as kIo, kDamaged and kLogFull.
// Creating a partition or reserving an id may grow a table, which fails with kNoSpace if no block
// is free, or with kTooLarge at the format's limit. After a failed change the caller must abort its
// history. Growth and create_permanently() cannot be undone, so a failure halfway through one of
// them stops the store (turns it read-only until the next open).
#pragma once

#include <absl/container/flat_hash_set.h>

#include <shared_mutex>

#include "store/base/shared_mutex.h"
#include "store/partition/block_allocator.h"
#include "store/partition/partition_format.h"

namespace sphere {

class PartitionTable {
 public:
  using Visitor = std::function<Status(PartitionId, const PartitionEntry&)>;

  PartitionTable(const Geometry& geometry, PageCache& cache, BlockAllocator& blocks)
      : geometry_(geometry), cache_(cache), blocks_(blocks) {}

  // Reads the anchor page and the directory, which lists the tables' blocks. Call once, after
  // recovery. Fails with kDamaged if they are inconsistent.
  Status load();

  // Fails with kDamaged if there is no such partition.
  Result<PartitionEntry> read(PartitionId id) const;
  // Whether the id's entry is in use. Fails with kDamaged if the id lies beyond its table.
  Result<bool> exists(PartitionId id) const;
  // Returns the page and offset of the partition's entry. Call it inside a history: a table cannot
  // move while one runs, so the result stays valid until the history ends.
  Result<Place> place_of(PartitionId id) const;
  // Calls `visit` for each partition of the regime, and stops at its first failure. `visit` runs
  // with no lock of this class held, and gets a copy of the entry. Partitions that are created or
  // removed meanwhile may or may not be visited.
  Status for_each(Regime regime, const Visitor& visit) const;
  Result<uint32_t> count(Regime regime) const;
  // The basic blocks that hold the tables themselves.
  std::vector<BasicBlock> own_blocks() const;
  // The pages of the anchor, the tables and the directory.
  std::vector<PageId> own_pages() const;

  // Creates a partition in a block that the caller has claimed, and marks the block as used. An
  // abort undoes create(), but not create_permanently().
  Result<PartitionId> create(VirtualLog& log, Regime regime, BasicBlock block);
  Result<PartitionId> create_permanently(VirtualLog& log, Regime regime, BasicBlock block);
  // Removes a partition and marks its block as free. If the history commits, the caller holds a
  // claim on that block. Fails with kDamaged if there is no such partition.
  Status remove(VirtualLog& log, PartitionId id);
  // Like remove(), but leaves it to the caller to free the partition's place.
  Status remove_entry(VirtualLog& log, PartitionId id);

  // Reserves, in memory, an id for a partition that will be written without logging. Runs a short
  // history of its own, in case the table has to grow, and so may wait for log space. Follow it
  // with install() or release_id().
  Result<PartitionId> reserve_id(Journal& journal, Regime regime);
  void release_id(PartitionId id) { return_id(id, true); }
  // Creates a partition from a reserved id and the claimed block that `entry` names. A commit ends
  // the reservation and the claim. After an abort the caller still holds both.
  Status install(VirtualLog& log, PartitionId id, const PartitionEntry& entry);

  // Copies the table pages in block `from` to the claimed block `to`, updates the directory, and
  // commits `log`. No other history may change an entry meanwhile. On success the caller holds a
  // claim on `from`. After a failure the caller still holds the claim on `to`. Fails with kDamaged
  // if `from` is not one of own_blocks().
  Status move_block(VirtualLog& log, BasicBlock from, BasicBlock to);

  // Claims a standby block, unless there is one, so that a table can grow even after the host has
  // filled up. Fails with kNoSpace, kIo or kDamaged from BlockAllocator::claim().
  Status keep_standby();
  void release_standby();
  // Replaces the standby block if it is in the segment that is being evacuated. Fails with
  // kNoSpace, kIo or kDamaged from BlockAllocator::claim().
  Status replace_standby();

  // An upper bound on the bytes of log needed to create or remove one partition.
  static uint64_t change_cost(const Journal& journal);

 private:
  struct Table {
    std::vector<BasicBlock> blocks;  // `blocks` and `pages` change under both mutexes.
    uint32_t pages = 0;
    uint64_t free_entries = 0;
    uint32_t search_from = 0;  // The page at which the search for a free entry starts.
  };

  // Needs `layout_mutex_`.
  Result<Place> find_place(PartitionId id) const;
  // Reads a T that starts at the partition's entry. Holds `layout_mutex_`, so that the table cannot
  // move between the look-up and the read.
  template <OnDisk T>
  Result<T> read_at(PartitionId id) const {
    const std::shared_lock lock(layout_mutex_);
    return cache_.read<T>(TRY(find_place(id)));
  }
  Result<Place> directory_place_of(BasicBlock block) const;
  Result<PartitionId> take_id(VirtualLog& log, Regime regime);
  void return_id(PartitionId id, bool is_free);
  Status grow(VirtualLog& log, Regime regime);
  Status add_block(VirtualLog& log, Regime regime, BasicBlock block);
  Status fill_entry(VirtualLog& log, PartitionId id, BasicBlock block) const;
  Result<Place> directory_place(uint32_t index) const;

  const Geometry geometry_;
  PageCache& cache_;
  BlockAllocator& blocks_;

  std::mutex mutex_;  // Serialises the choice of ids and growth.
  mutable SharedMutex layout_mutex_;
  std::array<Table, kMaxRegimes> tables_;
  std::optional<BasicBlock> standby_;
  absl::flat_hash_set<PartitionId> in_flux_;  // Ids that a running history creates or removes.
};

}  // namespace sphere
