// Runs every transaction of an open store's core, and owns the two locks that order them: the
// commit lock and the map lock (see core/base/tokens.h).
//
// commit() makes the changes of its participants (the volumes and the namespaces) durable, in five
// steps:
//
//   1. Freeze each participant's changes.                                      no lock
//   2. Flush their data blocks, or read a few back to journal them in the log.  no lock
//   3. Apply the changes in a transaction, and append its commit record.        commit lock
//   4. Wait for the log write.                                                  no lock
//   5. Wait for earlier transactions and earlier reads, and free stale sectors. no lock
//
// So one commit's flush never holds up another commit, and commits that overlap share log writes.
// Step 3 can still wait for a device, when a page is not in the cache or the log is full. A
// transaction may build on one that is not durable yet, which is safe because the log becomes
// durable in order.
//
// Thread-safe. The caller must not hold the commit lock, the map lock or a BlockIo::Pin; only
// transact() is passed the commit lock. In the steps marked "no lock", a participant may still hold
// a lock of its own. Any failure of commit() stops the store (turns it read-only until it is
// reopened), and from then on commits and transactions fail with kIo.
#pragma once

#include <absl/functional/function_ref.h>

#include <condition_variable>

#include "core/blocks/commit/participant.h"

namespace logstor {

struct CommitRequest {
  CommitParticipant* participant;
  // The last change that has to be durable. If it already is, the participant is not frozen.
  uint64_t last_change;
  // Optional. Called between steps 3 and 4, without the commit lock, but only if this request is
  // the one that freezes the participant. It must not commit or wait for a transaction.
  std::function<void()> on_applied{};
};

enum class DataJournalling {
  kIfSmall,  // For a caller that is waiting: a few blocks are durable sooner through the log.
  kNever,
};

class CommitCoordinator {
 public:
  CommitCoordinator(sphere::Store& store, BlockIo& io, Zones& zones, const CommitCost& cost)
      : store_(store), io_(io), zones_(zones), cost_(cost) {}

  // Takes the map lock, shared.
  ReadLock lock_for_read() { return {store_.objects(), map_mutex_}; }
  // Takes the commit lock. The holder may see transactions that are applied but not yet durable.
  WriteLock lock_for_write() { return {store_.objects(), commit_mutex_}; }
  // Takes the commit lock, and then waits until no transaction is open. It keeps the lock while it
  // waits.
  WriteLock lock_when_idle();
  // Waits, with no lock, until the transactions that were applied before the call have finished.
  void wait_for_transactions();
  // Waits, with no lock, until no other thread is committing changes that `requests` ask for.
  void wait_for_commits(std::span<const CommitRequest> requests);

  // Returns once the requested changes are durable. A crash keeps all or none of what a participant
  // froze. The participants share one flush of the data. They also share one transaction, unless
  // together they need more log than CommitCost::table_limit(). If one participant in a shared
  // transaction meets damage, all of them lose their uncommitted changes. Concurrent requests for a
  // participant share a commit.
  Status commit(std::span<const CommitRequest> requests,
                DataJournalling journalling = DataJournalling::kIfSmall);

  // Runs steps 3 to 5 for other work, such as moving or freeing sectors. The caller plans that work
  // under `lock`, and `apply` carries it out under the same lock. `log_cost` is the most bytes of
  // log that the work takes. The lock is released after step 3. If the transaction cannot begin,
  // for instance with kLogFull, the store goes on. Any later failure, including one of `apply`,
  // stops the store.
  Status transact(WriteLock lock, uint64_t log_cost, absl::FunctionRef<Status(Transaction&)> apply);

  // Runs a small change that nobody may see before it is durable, such as taking a snapshot. Unlike
  // the calls above, this holds both locks until the log is written. A failure before the commit
  // record, such as one of `change`, only aborts the history (transaction). A failure to write the
  // log stops the store. `change` and the optional `on_durable` both run under the two locks, so
  // they must not call the coordinator. Besides the errors of `change`, this fails with kReadOnly,
  // kLogFull or kIo.
  using Edit = absl::FunctionRef<Status(const MapWriteToken&, History&)>;
  Status edit(uint64_t log_cost, Edit change,
              const std::function<void(const MapWriteToken&)>& on_durable = {});
  // Like edit(), for a change to neither the maps nor the snapshot tree. It holds only the commit
  // lock, so reads go on.
  Status edit_without_maps(uint64_t log_cost, absl::FunctionRef<Status(History&)> change);

 private:
  struct FrozenRequest {
    const CommitRequest* request;
    TableCommit tables;
    CommitParticipant::Frozen frozen{};

    uint64_t log_cost() const { return tables.log_cost() + frozen.log_cost; }
  };

  // Waits until no other thread is committing a participant that still has requested changes.
  // Marks those participants as committing, and returns their requests.
  std::vector<FrozenRequest> claim(std::span<const CommitRequest> requests);
  // Does that waiting, and returns with `state_mutex_` locked.
  std::unique_lock<std::mutex> lock_when_unclaimed(std::span<const CommitRequest> requests);
  void unclaim(std::span<const FrozenRequest> claimed);
  Status secure_data(std::span<FrozenRequest> claimed, DataJournalling journalling);
  // Commits as many of the first requests as fit in one transaction, and removes them from `rest`.
  Status commit_some(std::span<FrozenRequest>& rest);
  // Steps 3 to 5. `on_applied` runs once the commit lock is released.
  Status run(WriteLock& lock, uint64_t log_cost, absl::FunctionRef<Status(Transaction&)> apply,
             absl::FunctionRef<void()> on_applied);
  void wait_until_finished(uint64_t transactions);

  sphere::Store& store_;
  BlockIo& io_;
  Zones& zones_;
  const CommitCost& cost_;

  sphere::FairMutex commit_mutex_;
  sphere::SharedMutex map_mutex_;
  std::atomic<uint64_t> applied_count_ = 0;  // Raised under the commit lock.

  // Guards `finished_count_` and each participant's `is_committing_`. Nothing is locked under it.
  std::mutex state_mutex_;
  std::condition_variable transaction_finished_;
  std::condition_variable participant_released_;
  uint64_t finished_count_ = 0;
};

}  // namespace logstor
