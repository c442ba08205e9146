// The partition collector, a compacting garbage collector that works on one partition (block of
// objects) at a time. Its roots are the objects that are pinned (held by a handle) or referenced
// from outside the partition. In one history (transaction), it copies all that they reach to a
// fresh basic block, and points the partition table at the copy. It cannot reclaim cycles that span
// partitions: see global_collector.h. It also merges thin partitions, by copying several of them
// into one block (see shared_blocks.h).
//
// Thread-safe, except for start_thread(). A mutex admits one collection at a time. The collection
// holds the partition's exclusive lock. Readers continue throughout, and writers to that partition
// wait. The caller must not be inside a history.
//
// A collection fails with kNoSpace if there is no block to copy to, or kDamaged if the partition is
// malformed. It also passes on the errors of the page cache and the log. Its history then aborts,
// and the partition remains due for collection. A failed commit or checkpoint also stops the store
// (turns it read-only until the next open).
#pragma once

#include "store/base/worker.h"
#include "store/journal/feature_flags.h"
#include "store/object/history_ledger.h"
#include "store/object/partition_image.h"

namespace sphere {

class Collector {
 public:
  // `worker` runs the background collections. Whenever a garbage estimate rises, the owner must
  // schedule `worker` to run kDelay later.
  Collector(Heap& heap, const FeatureFlags& features, Worker& worker)
      : heap_(heap), features_(features), worker_(worker) {}

  // Long enough for related changes to gather, so that a partition is copied once for them all.
  static constexpr auto kDelay = std::chrono::milliseconds(500);

  // Starts collecting in the background, on `worker`. Call it at most once. The owner stops
  // `worker`.
  void start_thread();

  // Collects the partition if it has a garbage estimate, that is, if something may have left
  // garbage in it. Returns false, having done nothing, if a history has the partition locked. True
  // does not mean that anything was reclaimed. Waits for log space without a time limit.
  Result<bool> collect(PartitionId id) { return collect(id, Cause::kGarbageEstimate); }
  // Like collect(), but ignores the garbage estimate and RegimeDefinition::should_compact. Fails
  // with kBusy if it waits for log space longer than the HistoryGate's timeout.
  Result<bool> sweep(PartitionId id) { return collect(id, Cause::kSweep); }
  // Like sweep(), but copies the partition to another basic block even if it has no garbage.
  Result<bool> move(PartitionId id) { return collect(id, Cause::kMove); }
  // Collects every partition that has a garbage estimate, and repeats until it makes no progress.
  // Then it calls merge_thin(). It skips the partitions that are locked by a history, or that fail.
  // Returns one of those failures, if any.
  Status collect_all();
  // Merges the thin partitions, if that frees a basic block and the store has kSharedBlocksFeature.
  // It skips partitions as collect_all() does. The freed blocks may remain vacated (see Heap).
  Status merge_thin() { return merge(Eagerness::kForOneBlock); }

  // Waits for the current collection, and blocks further ones until the returned lock is released.
  // Meanwhile the collector moves and reclaims no object. The holder must not start a collection
  // itself, which would deadlock.
  std::unique_lock<std::mutex> pause() { return std::unique_lock(mutex_); }

  // The total since the store was opened.
  uint64_t objects_reclaimed() const { return reclaimed_.load(); }
  // If some partition's last collection has met damage or a read error, returns that error.
  std::optional<Error> damage() const;

 private:
  enum class Cause { kGarbageEstimate, kSweep, kMove, kMerge };
  enum class Eagerness { kIfWorthwhile, kForOneBlock };

  Status merge(Eagerness eagerness);
  void note_outcome(PartitionId id, const Status& outcome);
  uint64_t reference_limit() const;
  // Locks `turn`, which wraps `mutex_`, and starts a history. It never waits for log space while
  // holding that lock.
  Result<std::unique_ptr<VirtualLog>> begin(std::unique_lock<std::mutex>& turn, Timeout timeout);
  Result<bool> collect(PartitionId id, Cause cause);
  Result<bool> collect_one(PartitionId id, Cause cause);
  // Moves the tenants that are left in `owed_`.
  void repay();
  Status collect_excluded(VirtualLog& log, HistoryLedger& ledger, PartitionId id, Cause cause);
  // Drops the references from dead objects (those not in `keep`) to other partitions. If they do
  // not all fit in the log, it adds the remaining dead objects to `keep`, for a later collection,
  // and returns false.
  Result<bool> drop_dead(VirtualLog& log, HistoryLedger& ledger, PartitionId id,
                         PartitionImage& image, std::vector<bool>& keep);
  // Claims a block to copy the partition at `from` into. An abort of `log` frees it again.
  Result<BasicBlock> claim_block(VirtualLog& log, const PartitionEntry& from);
  // Writes `image` to a block of its own or, if `shares`, to a shared one. Stores `entry`, with
  // that new place, in the partition table.
  Status relocate(VirtualLog& log, PartitionId id, const PartitionImage& image,
                  PartitionEntry entry, bool shares);
  // Gives up the place that `entry` names.
  Status leave(VirtualLog& log, PartitionId id, const PartitionEntry& entry);

  Heap& heap_;
  const FeatureFlags& features_;
  Worker& worker_;
  std::mutex mutex_;  // One collection at a time.
  // A full store lends the collector its last blocks, because a copy frees the block that it
  // leaves. A tenant's copy does not. So its neighbours follow it, and until they have, no tenant
  // of another block is copied. This is the block that they are to leave. `mutex_` guards it.
  std::optional<BasicBlock> owed_;
  std::atomic<uint64_t> reclaimed_ = 0;
  mutable std::mutex damage_mutex_;  // Nothing is locked under it.
  std::map<PartitionId, Error> damage_;
};

}  // namespace sphere
