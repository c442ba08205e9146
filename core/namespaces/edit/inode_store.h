// Keeps the namespaces' edits, lets requests read and change them, and commits them. A commit is
// one history of all that came before it, so after a crash the namespaces are as they were at one
// moment. Changes wait for a commit; reads wait only while it moves the edits into the cache.
//
// Thread-safe. The caller holds no lock after a volume's write lock.
#pragma once

#include <absl/functional/function_ref.h>

#include <shared_mutex>

#include "core/blocks/commit/reclaimer.h"
#include "core/namespaces/edit/change.h"
#include "core/namespaces/edit/edit_budget.h"
#include "store/bulk/staging.h"

namespace logstor {

class TableCommit;

class InodeStore {
 public:
  // It drafts a change, and may be called again if that has to wait for a commit or for space.
  using Step = absl::FunctionRef<Status(Change&)>;

  // `root` is that of the B-tree of namespaces.
  InodeStore(Context& context, const Catalog& catalog, Pid root, Zones& zones,
             Reclaimer& reclaimer);

  void start_thread();
  void stop_thread() { commit_thread_.stop(); }

  // Calls `use` with a InodeView, in which nothing changes meanwhile.
  template <class Use>
  auto read(const Use& use) const -> std::invoke_result_t<Use, const InodeView&> {
    const std::shared_lock lock(state_mutex_);
    if (is_torn_) TRY(context_.store.health().check());
    return use(view());
  }

  // Visible on return, and durable within a few seconds.
  Status change(Step step);
  // The same, but it does not ask the Reclaimer for space.
  Status try_change(Step step);
  // Makes a change that refers to a finished load, and commits the two together.
  Status publish(sphere::Staging& load, Step step);
  // Returns once every earlier change is durable.
  Status flush();

  // The most that one change should write to a file.
  uint64_t largest_write() const;

 private:
  // A change that can be shown only once its load is attached.
  struct Publication {
    sphere::Staging& load;
    Change& change;
  };

  InodeView view() const { return {context_, root_, edits_}; }
  Status retry_for_space(absl::FunctionRef<Status()> attempt);
  // The rest need the write lock.
  Status attempt(Step step);
  Status admit(Change& change, Step step);
  Status commit(size_t most_journalled = 0, const Publication* publication = nullptr);
  Status commit_edits(size_t most_journalled, const Publication* publication);
  Status apply(History& history, TableCommit& blocks, std::span<ActiveTable* const> tables);

  Context& context_;
  const Catalog& catalog_;
  Zones& zones_;
  Reclaimer& reclaimer_;
  const CommitCost block_cost_;

  // The write lock: one change or commit at a time. Its holder may read without the other.
  sphere::FairMutex write_mutex_;
  EditBudget budget_;
  sphere::SectorBuffer images_{CommitCost::kSmallFlushBlocks};

  // The state lock. Changing what it guards takes both.
  mutable sphere::SharedMutex state_mutex_;
  Pid root_;
  Edits edits_;
  bool is_torn_ = false;  // A commit failed halfway, so the trees may lack what the store has.

  sphere::Worker commit_thread_;
};

}  // namespace logstor
