// Partitions that are written without logging, into basic blocks that nothing leads to. One small
// history then attaches them all. Their indirectories stay in memory until flush(), so references
// among them are counted for free.
//
// It belongs to one thread at a time. It runs no history until attach(), so it may take long.
#pragma once

#include <absl/container/node_hash_map.h>

#include "store/object/history_ledger.h"
#include "store/page/twin_pages.h"

namespace sphere {

struct StagedPartition {
  PartitionId id;
  BasicBlock block;
  std::optional<PartitionEntry> replaced{};
  std::vector<IndirectoryEntry> entries{};
  uint32_t bytes = 0;
  uint32_t first_free = 0;
  bool suspect = false;

  PartitionFill fill() const { return {bytes, static_cast<uint32_t>(entries.size()), first_free}; }
};

class Staging {
 public:
  Staging(Heap& heap, TwinPages& pages) : heap_(heap), pages_(pages) {}
  // Gives back whatever was not attached.
  ~Staging();
  Staging(const Staging&) = delete;
  Staging& operator=(const Staging&) = delete;

  Result<StagedPartition*> add_new(Regime regime);
  // No history and no collector may run until the staging has ended.
  Result<StagedPartition*> add_replacement(PartitionId id, const PartitionEntry& old);
  // Once for each partition.
  Status write_space(const StagedPartition& partition, Bytes space);
  // Counts references that staged objects gain or lose to another partition than their own.
  void change_count(Pid target, int32_t change);

  // Makes all durable. Afterwards it can only be attached.
  Status flush();
  uint64_t log_cost() const;
  // The partitions are in the store from here on, and gone again if the history aborts.
  Status attach(VirtualLog& log, HistoryLedger& ledger);

 private:
  using Partitions = absl::node_hash_map<PartitionId, StagedPartition>;

  static void settle(Heap& heap, const std::vector<StagedPartition>& partitions, bool committed);
  Status write_indirectory(const StagedPartition& partition);
  void add_page(PageId id, Bytes payload);

  Heap& heap_;
  TwinPages& pages_;
  Partitions partitions_;
  absl::btree_map<Pid, int32_t> counts_;  // Not yet in a staged indirectory.
  std::vector<Page> outgoing_;
  uint64_t unsent_bytes_ = 0;
};

}  // namespace sphere
