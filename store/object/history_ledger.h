// What one history has done to partitions: the locks that it holds, and its reference count update
// buffer. Updates are summed here and logged in order of PID, so that most cancel out or share a
// record. It belongs to the history's thread, and must outlive the history's VirtualLog.
#pragma once

#include <absl/container/flat_hash_map.h>

#include "store/object/heap.h"

namespace sphere {

class HistoryLedger {
 public:
  explicit HistoryLedger(Heap& heap) : heap_(heap) {}
  // Reports the suspects and unlocks.
  ~HistoryLedger();
  HistoryLedger(const HistoryLedger&) = delete;
  HistoryLedger& operator=(const HistoryLedger&) = delete;

  // Waits while the collector has the partition.
  void lock(PartitionId id);

  // Call before allocating: until something refers to a new object, it is garbage.
  Status expect_allocation(VirtualLog& log, PartitionId id);
  void allocated(Pid pid) { unreferenced_.try_emplace(pid); }
  // A reference in `holder` has changed. The anchor counts as the null PID.
  Status replace_reference(VirtualLog& log, Pid holder, Pid old_target, Pid new_target);

  // For references from partitions that were written without logging.
  Status change_count(VirtualLog& log, Pid target, int32_t change);

  // Logs all that is buffered. Call last before committing.
  Status finish(VirtualLog& log);
  // For a history that aborted, and so dropped no reference after all.
  void withdraw_garbage_estimate();

  // The most log that one reference can take. Dropping it may also raise a suspicion.
  static uint64_t add_cost(const Journal& journal) { return journal.update_cost(sizeof(Addend)); }
  static uint64_t drop_cost(const Journal& journal) { return 2 * add_cost(journal); }

  // The same for many counts that change in order of PID, on so many pages of so many partitions.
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

  void vouch_for(Pid pid);
  Status flush(VirtualLog& log);
  // Logs the updates that share an indirectory page with `first`, and moves it past them.
  Status flush_page(VirtualLog& log, Updates::const_iterator& first);
  Result<Place> garbage_estimate_place(PartitionId id) const;

  Heap& heap_;
  absl::btree_map<PartitionId, LockedPartition> locked_;
  Updates updates_;
  // New objects that nothing vouches for yet, with the new neighbours that each would vouch for.
  absl::flat_hash_map<Pid, std::vector<Pid>> unreferenced_;
};

}  // namespace sphere
