// Finds partitions by id, and creates and removes them. Thread-safe. An entry belongs to whoever
// holds its partition. Its lock is taken before the block allocator's.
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

  Status load();

  // Fails if there is no such partition.
  Result<PartitionEntry> read(PartitionId id) const;
  Result<bool> exists(PartitionId id) const;
  // For a history, which keeps the table from moving.
  Result<Place> place_of(PartitionId id) const;
  Status for_each(Regime regime, const Visitor& visit) const;
  Result<uint32_t> count(Regime regime) const;
  // The basic blocks that hold the tables themselves.
  std::vector<BasicBlock> own_blocks() const;
  // Those of the tables, the directory and the anchor.
  std::vector<PageId> own_pages() const;

  // Makes a partition of a claimed block. An abort undoes the first, and leaves the second.
  Result<PartitionId> create(VirtualLog& log, Regime regime, BasicBlock block);
  Result<PartitionId> create_permanently(VirtualLog& log, Regime regime, BasicBlock block);
  // If the history commits, the caller holds a claim on the partition's block.
  Status remove(VirtualLog& log, PartitionId id);

  // Picks the id of a partition that will be written without logging. It runs a history of its own.
  Result<PartitionId> reserve_id(Journal& journal, Regime regime);
  void release_id(PartitionId id) { return_id(id, true); }
  // Makes a partition of a reserved id and a claimed block. If that commits, both are used up.
  Status install(VirtualLog& log, PartitionId id, const PartitionEntry& entry);

  // Copies a block of a table to the claimed block `to`, and commits `log`. No other history may
  // change an entry meanwhile. Afterwards the caller holds a claim on `from`, or after a failure
  // still on `to`.
  Status move_block(VirtualLog& log, BasicBlock from, BasicBlock to);

  // Keeps a block claimed, so that a table can grow even after the host has filled up.
  Status keep_standby();
  void release_standby();
  // If its segment is withheld.
  Status replace_standby();

  // The most log that creating or removing a partition takes.
  static uint64_t change_cost(const Journal& journal);

 private:
  struct Table {
    std::vector<BasicBlock> blocks;  // These two change under both locks.
    uint32_t pages = 0;
    uint64_t free_entry = 0;
    uint32_t search_from = 0;  // A page.
  };

  // Needs `layout_mutex_`.
  Result<Place> find_place(PartitionId id) const;
  // From the entry's place on. The table cannot move between the look-up and the read.
  template <OnDisk T>
  Result<T> read_at(PartitionId id) const {
    const std::shared_lock lock(layout_mutex_);
    return cache_.read<T>(TRY(find_place(id)));
  }
  Result<Place> directory_place_of(BasicBlock block) const;
  Result<PartitionId> take_id(VirtualLog& log, Regime regime);
  void return_id(PartitionId id, bool free_entry);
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
