// The bookkeeping of one history (transaction): the shared partition locks that it holds, its
// buffered changes to reference counts, and its additions to each partition's garbage estimate (a
// count of the events that may have left garbage). An object's reference count covers only
// references from other partitions and from the anchor (the store's root reference). Changes to
// counts are summed here and logged in order of PID (object id), so that most cancel out or share a
// log record.
//
// Used only by the history's thread. The ledger must outlive the history's VirtualLog, so that the
// locks are still held during undo. Calls pass on the errors of the page cache and the log, such as
// kIo and kLogFull. They fail with kDamaged if a reference names no object, but because changes are
// buffered, that error may come only from a later call. After a failure the caller must abort the
// history.
#pragma once

#include <absl/container/flat_hash_map.h>

#include "store/object/heap.h"

namespace sphere {

class HistoryLedger {
 public:
  explicit HistoryLedger(Heap& heap) : heap_(heap) {}
  // Reports the garbage estimates to the collector, and releases the partition locks.
  ~HistoryLedger();
  HistoryLedger(const HistoryLedger&) = delete;
  HistoryLedger& operator=(const HistoryLedger&) = delete;

  // Takes a shared lock on the partition until the ledger is destroyed, unless it holds one
  // already. Waits while the collector is working on that partition.
  void lock(PartitionId id);

  // Call before allocating in a partition, which must be locked. Raises its stored garbage
  // estimate, because an abort or a crash would leave the new object as garbage.
  Status expect_allocation(VirtualLog& log, PartitionId id);
  // Records a new object, which counts as garbage until something refers to it. Its partition must
  // be locked.
  void allocated(Pid pid) { unreferenced_.try_emplace(pid); }
  // Records that a reference in `holder` changed from `old_target` to `new_target`, and locks the
  // partitions of both targets. Either may be null. A null `holder` is the anchor's root reference.
  Status replace_reference(VirtualLog& log, Pid holder, Pid old_target, Pid new_target);

  // Adds `change` to `target`'s count, and locks its partition. The change is buffered like the
  // others. For references from partitions that were written without logging.
  Status change_count(VirtualLog& log, Pid target, int32_t change);

  // Logs the buffered counts and garbage estimates. Call it last before committing.
  Status finish(VirtualLog& log);
  // Discards the estimates for dropped references. For a history that aborted, and so dropped none.
  void withdraw_garbage_estimate();

  // Upper bounds on the bytes of log for adding and for dropping one reference. Dropping costs more
  // because it may also raise a garbage estimate.
  static uint64_t add_cost(const Journal& journal) { return journal.update_cost(sizeof(Addend)); }
  static uint64_t drop_cost(const Journal& journal) { return 2 * add_cost(journal); }

  // An upper bound on the bytes of log for changing `counts` counts in PID order, when they lie on
  // `pages` indirectory pages of `partitions` partitions.
  static uint64_t sorted_cost(const Journal& journal, uint64_t counts, uint64_t pages,
                              uint64_t partitions);

 private:
  struct LockedPartition {
    bool allocated_in = false;
    uint32_t garbage_estimate = 0;
  };
  struct Update {
    int32_t change = 0;
    bool dropped = false;
  };
  using Updates = absl::btree_map<Pid, Update>;

  // Removes from `unreferenced_` the object and all the new objects that it reaches.
  void mark_referenced(Pid pid);
  Status flush(VirtualLog& log);
  // Logs the updates that share an indirectory page with `first`, and advances `first` past them.
  Status flush_page(VirtualLog& log, Updates::const_iterator& first);
  Result<Place> garbage_estimate_place(PartitionId id) const;

  Heap& heap_;
  absl::btree_map<PartitionId, LockedPartition> locked_;
  Updates updates_;
  // New objects that are not yet known to be referenced. Each maps to the objects in its own
  // partition that it refers to, which count as referenced once it does.
  absl::flat_hash_map<Pid, std::vector<Pid>> unreferenced_;
};

}  // namespace sphere
