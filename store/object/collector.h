// The compacting partition collector. It traces one partition from the objects that others refer
// to, copies the survivors into a fresh basic block, and switches the table's entry, all in one
// history. Readers carry on throughout; writers to that partition wait.
//
// Thread-safe. The caller must not be inside a history.
#pragma once

#include "store/base/worker.h"
#include "store/object/history_ledger.h"
#include "store/object/partition_image.h"

namespace sphere {

class Collector {
 public:
  // Suspicion must be reported to `worker` by scheduling it kDelay ahead.
  Collector(Heap& heap, Worker& worker) : heap_(heap), worker_(worker) {}

  // Long enough for related changes to gather, so that a partition is copied once for them all.
  static constexpr auto kDelay = std::chrono::milliseconds(500);

  void start_thread();

  // False if a history is using the partition.
  Result<bool> collect(PartitionId id);
  // Goes on until every partition that is still suspect is in use or has failed.
  Status collect_all();

  uint64_t objects_reclaimed() const { return reclaimed_.load(); }

 private:
  uint64_t reference_limit() const;
  Status collect_excluded(VirtualLog& log, HistoryLedger& ledger, PartitionId id);
  Status relocate(VirtualLog& log, PartitionId id, const PartitionImage& image, bool suspect);
  Status remove(VirtualLog& log, PartitionId id, const PartitionImage& image);
  void free_block(BasicBlock block);

  Heap& heap_;
  Worker& worker_;
  std::mutex mutex_;  // One collection at a time.
  std::atomic<uint64_t> reclaimed_ = 0;
};

}  // namespace sphere
