// The compacting partition collector. It traces one partition from the objects that others or pins
// refer to, copies the survivors into a fresh basic block, and switches the table's entry, all in
// one history. Readers carry on throughout; writers to that partition wait.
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
  Result<bool> collect(PartitionId id) { return collect(id, Cause::kGarbageEstimate); }
  // Also if it is not suspect, or its regime would rather wait for more garbage. It waits for log
  // no longer than the gate waits for histories.
  Result<bool> sweep(PartitionId id) { return collect(id, Cause::kSweep); }
  // Like that, and copies it to another basic block even if it has no garbage.
  Result<bool> move(PartitionId id) { return collect(id, Cause::kMove); }
  // Goes on until every partition that is still suspect is in use or has failed.
  Status collect_all();

  // No object moves or goes until the lock is released.
  std::unique_lock<std::mutex> pause() { return std::unique_lock(mutex_); }

  uint64_t objects_reclaimed() const { return reclaimed_.load(); }

 private:
  enum class Cause { kGarbageEstimate, kSweep, kMove };

  uint64_t reference_limit() const;
  // Takes `turn` and starts a history. It never waits for the log while it has the turn.
  Result<std::unique_ptr<VirtualLog>> begin(std::unique_lock<std::mutex>& turn, Timeout timeout);
  Result<bool> collect(PartitionId id, Cause cause);
  Status collect_excluded(VirtualLog& log, HistoryLedger& ledger, PartitionId id, Cause cause);
  // Drops the references of the objects that are not kept. Those that it has to leave for another
  // collection become kept, and then it returns false.
  Result<bool> drop_dead(VirtualLog& log, HistoryLedger& ledger, PartitionId id,
                         PartitionImage& image, std::vector<bool>& keep);
  Result<BasicBlock> claim_block();
  Status relocate(VirtualLog& log, PartitionId id, const PartitionImage& image, bool candidate);
  Status remove(VirtualLog& log, PartitionId id, const PartitionImage& image);

  Heap& heap_;
  Worker& worker_;
  std::mutex mutex_;  // One collection at a time.
  std::atomic<uint64_t> reclaimed_ = 0;
};

}  // namespace sphere
