#include "core/namespaces/edit/inode_store.h"

#include <spdlog/spdlog.h>

#include "core/namespaces/edit/edit_writer.h"
#include "core/namespaces/edit/file_body.h"

namespace logstor {

void InodeStore::start_thread() {
  commit_thread_.start("inode committer", [this] {
    const Status status = flush_with([this](CommitRequest request) {
      return blocks_.commits.commit(std::array{std::move(request)}, DataJournalling::kNever);
    });
    if (!status) spdlog::error("{}", status.error().message);
  });
}

Status InodeStore::change(Step step) {
  return retry_for_space([&] { return try_change(step); });
}

Status InodeStore::try_change(Step step) {
  const sphere::NoFailScope no_fail;
  const std::lock_guard lock(write_mutex_);
  const bool has_uncommitted = durable_change() < last_change_;
  Status status = attempt(step);
  if (has_uncommitted &&
      (status.failed_with(Fault::kLogFull) || status.failed_with(Fault::kNoSpace))) {
    // A commit frees the overwritten sectors, and the unused part of the worst-case reservation.
    TRY(commit_locked());
    status = attempt(step);
  }
  if (edits_.empty()) budget_.clear();
  return status;
}

Status InodeStore::publish(sphere::Staging& load, Step step) {
  return retry_for_space([&]() -> Status {
    const sphere::NoFailScope no_fail;
    const std::lock_guard lock(write_mutex_);
    TRY(commit_locked());
    const LiveView before = view();
    Change change(before);
    Status admitted = admit(change, step);
    if (admitted) admitted = budget_.check_log(load.log_cost());
    if (!admitted) {
      budget_.clear();
      return admitted;
    }
    budget_.confirm();
    const Publication publication{load, change};
    publication_ = &publication;
    ++last_change_;
    Status committed = commit_locked();
    publication_ = nullptr;
    return committed;
  });
}

Status InodeStore::flush() {
  return flush_with([this](CommitRequest request) {
    return blocks_.commits.commit(std::array{std::move(request)});
  });
}

Status InodeStore::flush_with(Commit commit) {
  std::unique_lock lock(write_mutex_);
  CommitRequest request{this, last_change_, [&lock] { lock.unlock(); }};
  // With no edits, the last change has been applied already. The request then only waits for that
  // commit to be durable, and never freezes anything.
  if (edits_.empty()) lock.unlock();
  return commit(std::move(request));
}

uint64_t InodeStore::largest_write() const {
  // The smallest allowed log fits a whole kAtomicWrite, but not the inode's edits along with it.
  return blocks_.cost.table_limit() >= 4 * kMiB ? kAtomicWrite : kAtomicWrite / 4;
}

Status InodeStore::retry_for_space(absl::FunctionRef<Status()> attempt) {
  Status status = attempt();
  for (bool more = true; more && status.failed_with(Fault::kNoSpace);) {
    more = TRY(blocks_.reclaimer.free_space());
    status = attempt();
  }
  return status;
}

Status InodeStore::attempt(Step step) {
  const LiveView before = view();
  Change change(before);
  TRY(admit(change, step));
  if (change.draft_.empty()) return {};
  std::unique_lock state(state_mutex_, std::defer_lock);
  if (change.keeps_readers_out_) state.lock();
  if (InodeEdit* file = change.block_file_) {
    if (!file->body) {
      file->body = std::make_shared<FileBody>(blocks_, budget_, file->inode);
    }
    TRY(change.block_step_(*file->body));
  }
  budget_.confirm();
  ++last_change_;
  if (!state) state.lock();
  change.move_into(edits_);
  state.unlock();
  commit_thread_.schedule(change.is_freeing_ ? kFreeingCommitDelay : kCommitDelay);
  return {};
}

Status InodeStore::admit(Change& change, Step step) {
  TRY(blocks_.store.check_writable());
  TRY(step(change));
  TRY(change.finish());
  if (change.draft_.empty()) return {};
  return budget_.admit(
      change.before(), change.draft_,
      change.is_freeing_ ? AllocationPriority::kFreeing : AllocationPriority::kMetadata);
}

Status InodeStore::commit_locked() {
  const std::array requests{CommitRequest{this, last_change_}};
  TRY(blocks_.commits.commit(requests, DataJournalling::kNever));
  budget_.clear();  // Even with nothing to commit, it may count a change that it refused.
  return {};
}

InodeStore::Frozen InodeStore::freeze(TableCommit& tables) {
  for (const auto& [id, edit] : edits_.inodes) {
    if (edit.body) tables.add(edit.body->pending.freeze(), edit.body->map);
  }
  const uint64_t load_cost = publication_ != nullptr ? publication_->load.log_cost() : 0;
  return {last_change_, budget_.log_cost() + load_cost};
}

Status InodeStore::apply(Transaction& transaction, TableCommit& tables) {
  transaction.take_reservation(budget_.reservation());
  Edits applied;  // Destroyed after the state lock is released.
  const std::lock_guard lock(state_mutex_);
  is_torn_ = true;
  // The store has to stop before readers get the lock, so that they see why it is torn.
  TRY(blocks_.store.health().require(apply_edits(transaction, tables)));
  is_torn_ = false;
  std::swap(applied, edits_);
  budget_.clear();
  return {};
}

Status InodeStore::apply_edits(Transaction& transaction, TableCommit& tables) {
  History& history = transaction.history();
  if (publication_ != nullptr) {
    TRY(publication_->load.attach(history.log(), history.ledger()));
    publication_->change.move_into(edits_);
  }
  const bool frees_space =
      TRY(tables.apply(transaction, [](uint64_t /*leaf*/) { return kNullPid; }));
  transaction.when_durable([this, frees_space] { blocks_.reclaimer.note_commit(frees_space); });
  root_ = TRY(write_edits(history, root_, edits_));
  return blocks_.catalog.modify(
      history, [&](CatalogRecord& record) { record.namespaces = Reference(root_); });
}

}  // namespace logstor
