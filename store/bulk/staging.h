// Writes whole partitions without logging, for bulk loads and schema evolution. A partition is the
// set of objects in one basic block (the unit of allocation, usually 1 MiB). The blocks are only
// claimed in memory, and nothing on the disk points to them, so a crash just leaves them free.
// After flush(), attach() enters all the partitions in the partition table in one small history
// (transaction). The counts of references between staged partitions are also written without
// logging.
//
// A Staging belongs to one thread at a time. It keeps no history open before attach(), so it may
// take long without holding up the log. Adding a partition fails with kNoSpace if the store is
// full. Calls also pass on the errors of the device, the log and the partition table. A failed
// flush or log write stops the store (turns it read-only until the next open). A failed page write
// does not, and may be reported only by a later call.
#pragma once

#include <absl/container/node_hash_map.h>

#include "store/object/history_ledger.h"
#include "store/page/page_stream.h"

namespace sphere {

// A partition being built. The caller fills in `entries` (one for each object), `bytes` (the size
// of the object space) and `first_free` (the head of the list of free entries). `replaced` is the
// old table entry, if this is a new copy of an existing partition. `may_hold_garbage` tells the
// collector to visit the partition.
struct StagedPartition {
  PartitionId id;
  BasicBlock block;
  std::optional<PartitionEntry> replaced{};
  std::vector<IndirectoryEntry> entries{};
  uint32_t bytes = 0;
  uint32_t first_free = 0;
  bool may_hold_garbage = false;
  // The number of entries in the indirectory (the partition's table of objects) once that has been
  // written, and zero until then. Writing the indirectory empties `entries`.
  uint32_t written_entries = 0;
  // Changes to the reference counts of the written entries, for flush() to apply. Either empty, or
  // one change for each entry.
  std::vector<int32_t> late_counts{};
  bool frees_replaced = false;  // Set by attach() if nothing else is in the old block.

  PartitionFill fill() const {
    return {bytes, written_entries + static_cast<uint32_t>(entries.size()), first_free};
  }
};

class Staging {
 public:
  Staging(Heap& heap, DuplicatedPages& pages)
      : heap_(heap), pages_(pages), stream_(pages, heap.background_threads) {}
  // Releases the blocks and ids of the partitions that were not attached.
  ~Staging();
  Staging(const Staging&) = delete;
  Staging& operator=(const Staging&) = delete;

  // Sets what add_new() calls when it finds no free block. If `free_blocks` returns true, add_new()
  // tries again. Its errors are passed on.
  void when_full(std::function<Result<bool>()> free_blocks) {
    free_blocks_ = std::move(free_blocks);
  }
  // Claims a block and reserves an id for a new partition. The Staging owns the result.
  Result<StagedPartition*> add_new(Regime regime);
  // Claims a block for a new copy of an existing partition, whose table entry is `old`. The caller
  // must keep histories and the collector from running until the staging has ended.
  Result<StagedPartition*> add_replacement(PartitionId id, const PartitionEntry& old);
  // Writes the partition's object space. Call it once for each partition. `space` must have
  // `partition.bytes` bytes, and must fit in the block together with the entries. From then on the
  // caller must not use `partition.entries`.
  Status write_space(StagedPartition& partition, Bytes space);
  // Changes `target`'s reference count, when a staged object in another partition gains or loses a
  // reference to it.
  void change_count(Pid target, int32_t change);
  // Returns the partitions that are not staged but have counts to change. attach() logs those
  // changes.
  std::vector<PartitionId> counted_outside() const;

  // Writes the remaining indirectories, and makes all staged pages durable. Nothing more may be
  // staged afterwards.
  Status flush();
  // An upper bound on the bytes of log that attach() needs.
  uint64_t log_cost() const;
  // Enters the staged partitions in the partition table, in the caller's history. Call flush()
  // first. Each partition is locked through `ledger`. Readers see them at once. After a failure the
  // caller must abort the history. An abort removes the partitions again, and frees their blocks.
  Status attach(VirtualLog& log, HistoryLedger& ledger);

 private:
  using Partitions = absl::node_hash_map<PartitionId, StagedPartition>;

  static void settle(Heap& heap, const std::vector<StagedPartition>& partitions, bool committed);
  Result<BasicBlock> claim_for_new();
  Status write_indirectory(StagedPartition& partition);
  Status add_late_counts(const StagedPartition& partition);
  Lsn page_lsn() const;

  Heap& heap_;
  DuplicatedPages& pages_;
  std::function<Result<bool>()> free_blocks_;
  PageStream stream_;
  Partitions partitions_;
  absl::btree_map<Pid, int32_t> counts_;  // Count changes not yet applied to a staged indirectory.
  std::deque<StagedPartition*> recent_;   // Object space written, indirectory not yet.
  PageStream::Run outgoing_;
};

}  // namespace sphere
