// Holds the uncommitted edits of all namespaces, lets requests read and change them, and has the
// CommitCoordinator make them durable. A commit covers every change before it, so after a crash the
// namespaces are as they were at one moment.
//
// Thread-safe, except for start_thread() and stop_thread(). There are two locks. The write lock
// lets in one change at a time. A commit holds it until the edits are applied, so changes wait for
// the flush of file data, though not for the log write. Readers share the state lock. They wait
// only while a change takes effect (for a truncation, that includes zeroing the last block) and
// while a commit moves the edits into the page cache. The caller may hold a volume's write lock,
// but no lock that follows it in the lock order (docs/architecture.md). As an exception, read() may
// be called under the commit lock.
//
// A change fails with kNoSpace, kLogFull or kReadOnly, or passes on the error of its Step, of
// reading metadata or of writing file data. It then has no effect. A failed commit stops the store
// (turns it read-only), and so can a failed write of file data. Changes then fail with kIo until
// the store is reopened. Reads fail too, if the commit failed while it was applying the edits.
#pragma once

#include <absl/functional/function_ref.h>

#include <shared_mutex>

#include "core/namespaces/edit/change.h"
#include "core/namespaces/edit/edit_budget.h"
#include "store/bulk/staging.h"

namespace logstor {

class InodeStore final : private CommitParticipant {
 public:
  // Drafts a change. A Step runs under the write lock, so it reads through Change::before() and
  // must not change or flush the InodeStore. It is called again if the change had to wait for a
  // commit or for space.
  using Step = absl::FunctionRef<Status(Change&)>;
  // Passes a request to the CommitCoordinator, perhaps along with those of other participants.
  using Commit = absl::FunctionRef<Status(CommitRequest)>;

  // `root` is the root of the B-tree of namespaces.
  InodeStore(BlockLayer& blocks, Pid root)
      : blocks_(blocks), budget_(blocks.store, blocks.cost), root_(root) {}

  // The thread commits a few seconds after a change.
  void start_thread();
  void stop_thread() { commit_thread_.stop(); }

  // Calls `use` with a view of the namespaces, and returns its result. `use` runs under the shared
  // state lock, so it must not call the InodeStore, not even read().
  template <class Use>
  auto read(const Use& use) const -> std::invoke_result_t<Use, const LiveView&> {
    const std::shared_lock lock(state_mutex_);
    if (is_torn_) TRY(blocks_.store.health().check());
    return use(view());
  }

  // Makes a change, which is visible on return and durable within a few seconds. In a full store it
  // has the Reclaimer free space, and tries again.
  Status change(Step step);
  // Like change(), but it does not call the Reclaimer. This is for work that the Reclaimer runs.
  Status try_change(Step step);
  // Makes a change that refers to a finished bulk load (objects written without the log), and
  // commits the two in one transaction. Both are durable on return.
  Status publish(sphere::Staging& load, Step step);

  // Returns once every earlier change is durable.
  Status flush();
  // Like flush(), but `commit` makes the call to the coordinator. If there are edits, `commit` is
  // called under the write lock, which is released once they are applied.
  Status flush_with(Commit commit);

  // The most bytes that one change should write to a file.
  uint64_t largest_write() const;

 private:
  // A change that may be shown only once its load is attached to the store.
  struct Publication {
    sphere::Staging& load;
    Change& change;
  };

  LiveView view() const { return {blocks_, root_, edits_}; }
  Status retry_for_space(absl::FunctionRef<Status()> attempt);

  // The rest run under the write lock.
  Status attempt(Step step);
  Status admit(Change& change, Step step);
  // Commits without releasing the write lock, so that the caller's change comes next.
  Status commit_locked();
  Frozen freeze(TableCommit& tables) override;
  Status apply(Transaction& transaction, TableCommit& tables) override;
  Status apply_edits(Transaction& transaction, TableCommit& tables);

  BlockLayer& blocks_;

  // The write lock guards `budget_`, `last_change_` and `publication_`. Its holder may also read
  // what the state lock guards.
  sphere::FairMutex write_mutex_;
  EditBudget budget_;
  uint64_t last_change_ = 0;
  const Publication* publication_ = nullptr;  // Set during the commit that publishes it.

  // The state lock guards `root_`, `edits_` and `is_torn_`. Changing them takes both locks.
  mutable sphere::SharedMutex state_mutex_;
  Pid root_;
  Edits edits_;
  bool is_torn_ = false;  // A commit failed halfway, so the trees and the edits may disagree.

  sphere::Worker commit_thread_;
};

}  // namespace logstor
