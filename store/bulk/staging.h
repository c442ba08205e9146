// Partitions that are written without logging, into basic blocks that nothing leads to. One small
// history then attaches them all. References among them are counted without the log.
//
// It belongs to one thread at a time. It runs no history until attach(), so it may take long.
#pragma once

#include <absl/container/node_hash_map.h>

#include "store/object/history_ledger.h"
#include "store/page/page_stream.h"

namespace sphere {

struct StagedPartition {
  PartitionId id;
  BasicBlock block;
  std::optional<PartitionEntry> replaced{};
  std::vector<IndirectoryEntry> entries{};
  uint32_t bytes = 0;
  uint32_t first_free = 0;
  bool candidate = false;
  // Once the indirectory is written, `entries` is empty and these stand in for it.
  uint32_t written_entries = 0;
  std::vector<int32_t> late_counts{};  // Empty, or a change for each entry.

  PartitionFill fill() const {
    return {bytes, written_entries + static_cast<uint32_t>(entries.size()), first_free};
  }
};

class Staging {
 public:
  Staging(Heap& heap, DuplicatedPages& pages)
      : heap_(heap), pages_(pages), stream_(pages, heap.background_threads) {}
  // Gives back whatever was not attached.
  ~Staging();
  Staging(const Staging&) = delete;
  Staging& operator=(const Staging&) = delete;

  Result<StagedPartition*> add_new(Regime regime);
  // No history and no collector may run until the staging has ended.
  Result<StagedPartition*> add_replacement(PartitionId id, const PartitionEntry& old);
  // Once for each partition. From then on, its entries are not for the caller to use.
  Status write_space(StagedPartition& partition, Bytes space);
  // Counts references that staged objects gain or lose to another partition than their own.
  void change_count(Pid target, int32_t change);
  // The partitions that are not staged and have counts to change. attach() logs those changes.
  std::vector<PartitionId> counted_outside() const;

  // Makes all durable. Afterwards it can only be attached.
  Status flush();
  uint64_t log_cost() const;
  // The partitions are in the store from here on, and gone again if the history aborts.
  Status attach(VirtualLog& log, HistoryLedger& ledger);

 private:
  using Partitions = absl::node_hash_map<PartitionId, StagedPartition>;

  static void settle(Heap& heap, const std::vector<StagedPartition>& partitions, bool committed);
  Status write_indirectory(StagedPartition& partition);
  Status add_late_counts(const StagedPartition& partition);
  Lsn page_lsn() const;

  Heap& heap_;
  DuplicatedPages& pages_;
  PageStream stream_;
  Partitions partitions_;
  absl::btree_map<Pid, int32_t> counts_;  // Not yet in a staged indirectory.
  std::deque<StagedPartition*> recent_;   // Their space is written, and their indirectory not.
  PageStream::Run outgoing_;
};

}  // namespace sphere
