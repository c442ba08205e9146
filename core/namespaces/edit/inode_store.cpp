#include "core/namespaces/edit/inode_store.h"

#include <spdlog/spdlog.h>

#include "core/blocks/commit/table_commit.h"
#include "core/namespaces/edit/edit_writer.h"
#include "core/namespaces/edit/file_body.h"

namespace logstor {

InodeStore::InodeStore(Context& context, const Catalog& catalog, Pid root, Zones& zones,
                       Reclaimer& reclaimer)
    : context_(context),
      catalog_(catalog),
      zones_(zones),
      reclaimer_(reclaimer),
      block_cost_(context.store.log_costs(), zones.directory()),
      budget_(context.store, block_cost_),
      root_(root) {}

void InodeStore::start_thread() {
  commit_thread_.start("node committer", [this] {
    const std::lock_guard lock(write_mutex_);
    if (const Status status = commit(); !status) spdlog::error("{}", status.error().message);
  });
}

Status InodeStore::change(Step step) {
  return retry_for_space([&] { return try_change(step); });
}

Status InodeStore::try_change(Step step) {
  const std::lock_guard lock(write_mutex_);
  Status status = attempt(step);
  if (!edits_.empty() &&
      (status.failed_with(Fault::kLogFull) || status.failed_with(Fault::kNoSpace))) {
    // A commit frees what was overwritten, and the room that was reserved for the worst case.
    TRY(commit());
    status = attempt(step);
  }
  if (edits_.empty()) budget_.clear();
  return status;
}

Status InodeStore::publish(sphere::Staging& load, Step step) {
  return retry_for_space([&]() -> Status {
    const std::lock_guard lock(write_mutex_);
    TRY(commit());
    const InodeView before = view();
    Change change(before);
    Status admitted = admit(change, step);
    if (admitted) admitted = budget_.check_log(load.log_cost());
    if (!admitted) {
      budget_.clear();
      return admitted;
    }
    budget_.confirm();
    const Publication publication{load, change};
    return commit(0, &publication);
  });
}

Status InodeStore::flush() {
  const std::lock_guard lock(write_mutex_);
  // Only here is someone waiting, for whom a few blocks are sooner durable in the log.
  return commit(CommitCost::kSmallFlushBlocks);
}

uint64_t InodeStore::largest_write() const {
  // The least log that a store may have holds a whole kAtomicWrite, but nothing besides.
  return block_cost_.table_limit() >= 4 * kMiB ? kAtomicWrite : kAtomicWrite / 4;
}

Status InodeStore::retry_for_space(absl::FunctionRef<Status()> attempt) {
  Status status = attempt();
  for (bool more = true; more && status.failed_with(Fault::kNoSpace);) {
    more = TRY(reclaimer_.free_space());
    status = attempt();
  }
  return status;
}

Status InodeStore::attempt(Step step) {
  const InodeView before = view();
  Change change(before);
  TRY(admit(change, step));
  if (change.draft_.empty()) return {};
  std::unique_lock state(state_mutex_, std::defer_lock);
  if (change.keeps_readers_out_) state.lock();
  if (InodeEdit* file = change.block_file_) {
    if (!file->body) {
      file->body = std::make_shared<FileBody>(context_, zones_.allocator(), block_cost_, budget_,
                                              file->inode);
    }
    TRY(change.block_step_(*file->body));
  }
  budget_.confirm();
  if (!state) state.lock();
  change.move_into(edits_);
  state.unlock();
  commit_thread_.schedule(change.is_freeing_ ? kFreeingCommitDelay : kCommitDelay);
  return {};
}

Status InodeStore::admit(Change& change, Step step) {
  TRY(context_.store.check_writable());
  TRY(step(change));
  TRY(change.finish());
  if (change.draft_.empty()) return {};
  return budget_.admit(
      change.before(), change.draft_,
      change.is_freeing_ ? AllocationPriority::kFreeing : AllocationPriority::kMetadata);
}

Status InodeStore::commit(size_t most_journalled, const Publication* publication) {
  sphere::Health& health = context_.store.health();
  TRY(health.check());
  if (!edits_.empty() || publication != nullptr)
    TRY(health.require(commit_edits(most_journalled, publication)));
  budget_.clear();
  return {};
}

Status InodeStore::commit_edits(size_t most_journalled, const Publication* publication) {
  std::vector<ActiveTable*> tables;
  for (const auto& [id, edit] : edits_.inodes) {
    if (edit.body) tables.push_back(&edit.body->pending.freeze());
  }
  TableCommit blocks(context_, zones_, block_cost_, images_, tables);
  TRY(blocks.secure_data(most_journalled));

  Edits committed;  // It keeps the tables.
  const std::lock_guard mutating(context_.mutator);
  const uint64_t load_cost = publication != nullptr ? publication->load.log_cost() : 0;
  History history = TRY(context_.store.begin(budget_.log_cost() + blocks.log_cost() + load_cost));
  history.reservation().take_from(budget_.reservation(), budget_.reservation().bytes());
  {
    const std::lock_guard lock(state_mutex_);
    is_torn_ = true;
    // Stop first: an abort would undo the zones' bitmaps under the allocator.
    TRY(context_.store.health().require([&]() -> Status {
      if (publication != nullptr) {
        TRY(publication->load.attach(history.log(), history.ledger()));
        publication->change.move_into(edits_);
      }
      return apply(history, blocks, tables);
    }()));
    is_torn_ = false;
    std::swap(committed, edits_);
  }
  TRY(history.commit_or_stop());
  if (!tables.empty() && blocks.settle()) reclaimer_.wake();
  return {};
}

Status InodeStore::apply(History& history, TableCommit& blocks,
                         std::span<ActiveTable* const> tables) {
  TRY(blocks.begin(history));
  auto table = tables.begin();
  for (const auto& [id, edit] : edits_.inodes) {
    if (!edit.body) continue;
    TRY(blocks.apply(history, **table++, edit.body->map,
                     [](uint64_t /*leaf*/) { return kNullPid; }));
  }
  TRY(blocks.finish(history));
  root_ = TRY(write_edits(history, root_, edits_));
  return catalog_.modify(history,
                         [&](CatalogRecord& record) { record.namespaces = Reference(root_); });
}

}  // namespace logstor
