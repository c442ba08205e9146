// The partition collector, a compacting garbage collector that works on one partition at a time. It
// traces from the objects that are pinned or referenced from outside the partition, copies the
// survivors to a fresh basic block, and points the partition table at the copy, all in one history
// (transaction). It cannot reclaim cycles that span partitions: see global_collector.h.
//
// Thread-safe. A mutex admits one collection at a time, and that holds the partition's exclusive
// lock. Readers continue throughout, and writers to that partition wait. The caller must not be
// inside a history.
//
// A collection fails with kNoSpace if there is no block to copy to, or kDamaged if the partition is
// malformed, and passes on I/O errors. Its history then aborts, and the partition remains due for
// collection.
#pragma once

#include "store/base/worker.h"
#include "store/object/history_ledger.h"
#include "store/object/partition_image.h"

namespace sphere {

class Collector {
 public:
  // `worker` runs the background collections. Whenever a garbage estimate rises, the owner must
  // schedule `worker` to run kDelay later.
  Collector(Heap& heap, Worker& worker) : heap_(heap), worker_(worker) {}

  // Long enough for related changes to gather, so that a partition is copied once for them all.
  static constexpr auto kDelay = std::chrono::milliseconds(500);

  void start_thread();

  // Collects the partition if it has a garbage estimate. Returns false, having done nothing, if a
  // history has the partition locked, and otherwise true.
  Result<bool> collect(PartitionId id) { return collect(id, Cause::kGarbageEstimate); }
  // Like collect(), but also if the partition has no garbage estimate, or its regime would rather
  // wait for more garbage. Fails with kBusy if it waits for log space longer than the HistoryGate's
  // timeout.
  Result<bool> sweep(PartitionId id) { return collect(id, Cause::kSweep); }
  // Like sweep(), but copies the partition to another basic block even if it has no garbage.
  Result<bool> move(PartitionId id) { return collect(id, Cause::kMove); }
  // Collects until each partition that still has a garbage estimate is locked by a history or has
  // failed. Returns one of those failures, if any.
  Status collect_all();

  // Waits for the current collection, and blocks further ones until the returned lock is released.
  // Meanwhile the collector moves and reclaims no object.
  std::unique_lock<std::mutex> pause() { return std::unique_lock(mutex_); }

  uint64_t objects_reclaimed() const { return reclaimed_.load(); }

 private:
  enum class Cause { kGarbageEstimate, kSweep, kMove };

  uint64_t reference_limit() const;
  // Locks `turn`, which wraps `mutex_`, and starts a history. It never waits for log space while
  // holding that lock.
  Result<std::unique_ptr<VirtualLog>> begin(std::unique_lock<std::mutex>& turn, Timeout timeout);
  Result<bool> collect(PartitionId id, Cause cause);
  Status collect_excluded(VirtualLog& log, HistoryLedger& ledger, PartitionId id, Cause cause);
  // Drops the references from dead objects (those not in `keep`) to other partitions. If they do
  // not all fit in the log, it adds the remaining dead objects to `keep`, for a later collection,
  // and returns false.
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
