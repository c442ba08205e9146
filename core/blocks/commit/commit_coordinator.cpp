#include "core/blocks/commit/commit_coordinator.h"

namespace logstor {
namespace {

bool is_met(const CommitRequest& request) {
  return request.participant->durable_change() >= request.last_change;
}

}  // namespace

WriteLock CommitCoordinator::lock_when_idle() {
  WriteLock lock = lock_for_write();
  wait_for_transactions();
  return lock;
}

void CommitCoordinator::wait_for_transactions() { wait_until_finished(applied_count_.load()); }

Status CommitCoordinator::commit(std::span<const CommitRequest> requests,
                                 DataJournalling journalling) {
  sphere::Health& health = store_.health();
  TRY(health.check());
  if (std::ranges::all_of(requests, is_met)) return {};
  const sphere::NoFailScope no_fail;
  std::vector<FrozenRequest> claimed = claim(requests);
  if (claimed.empty()) return {};

  std::span<FrozenRequest> rest(claimed);
  const Status committed = health.require([&]() -> Status {
    // A commit that this call waited for may have failed, and left its participant frozen.
    TRY(health.check());
    for (FrozenRequest& each : rest) each.frozen = each.request->participant->freeze(each.tables);
    TRY(secure_data(rest, journalling));
    while (!rest.empty()) TRY(commit_some(rest));
    return {};
  }());
  unclaim(rest);
  return committed;
}

void CommitCoordinator::wait_for_commits(std::span<const CommitRequest> requests) {
  const std::unique_lock lock = lock_when_unclaimed(requests);
}

std::unique_lock<std::mutex> CommitCoordinator::lock_when_unclaimed(
    std::span<const CommitRequest> requests) {
  std::unique_lock lock(state_mutex_);
  participant_released_.wait(lock, [&] {
    return std::ranges::all_of(requests, [](const CommitRequest& request) {
      return is_met(request) || !request.participant->is_committing_;
    });
  });
  return lock;
}

std::vector<CommitCoordinator::FrozenRequest> CommitCoordinator::claim(
    std::span<const CommitRequest> requests) {
  const std::unique_lock lock = lock_when_unclaimed(requests);
  std::vector<FrozenRequest> claimed;
  for (const CommitRequest& request : requests) {
    if (is_met(request)) continue;
    request.participant->is_committing_ = true;
    claimed.push_back({&request, TableCommit(store_, io_, zones_, cost_)});
  }
  return claimed;
}

void CommitCoordinator::unclaim(std::span<const FrozenRequest> claimed) {
  if (claimed.empty()) return;
  const std::lock_guard lock(state_mutex_);
  for (const FrozenRequest& each : claimed) each.request->participant->is_committing_ = false;
  participant_released_.notify_all();
}

Status CommitCoordinator::secure_data(std::span<FrozenRequest> claimed,
                                      DataJournalling journalling) {
  const size_t limit = journalling == DataJournalling::kIfSmall ? CommitCost::kSmallFlushBlocks : 0;
  size_t blocks = 0;
  for (const FrozenRequest& each : claimed) blocks += each.tables.count_blocks(limit);
  if (blocks > limit) return io_.flush();
  for (FrozenRequest& each : claimed) TRY(each.tables.read_for_journal());
  return {};
}

Status CommitCoordinator::commit_some(std::span<FrozenRequest>& rest) {
  // The first always fits, because a participant admits no change that its commit could not take.
  uint64_t log_cost = rest.front().log_cost();
  size_t count = 1;
  while (count < rest.size() && log_cost + rest[count].log_cost() <= cost_.table_limit()) {
    log_cost += rest[count++].log_cost();
  }
  const std::span<FrozenRequest> group = rest.first(count);

  const auto apply = [&](Transaction& transaction) -> Status {
    for (FrozenRequest& each : group) {
      TRY(each.request->participant->apply(transaction, each.tables));
    }
    return {};
  };
  WriteLock lock = lock_for_write();
  TRY(run(lock, log_cost, apply, [&] {
    for (const FrozenRequest& each : group) {
      if (each.request->on_applied) each.request->on_applied();
    }
  }));
  for (const FrozenRequest& each : group) {
    each.request->participant->durable_change_.store(each.frozen.last_change);
  }
  unclaim(group);
  rest = rest.subspan(count);
  return {};
}

Status CommitCoordinator::transact(WriteLock lock, uint64_t log_cost,
                                   absl::FunctionRef<Status(Transaction&)> apply) {
  return run(lock, log_cost, apply, [] {});
}

Status CommitCoordinator::run(WriteLock& lock, uint64_t log_cost,
                              absl::FunctionRef<Status(Transaction&)> apply,
                              absl::FunctionRef<void()> on_applied) {
  Transaction transaction(lock, map_mutex_, zones_, TRY(store_.begin(log_cost)));
  // Stopping the store keeps the history from being undone under readers that rely on its changes.
  TRY(store_.health().require(apply(transaction)));
  TRY(transaction.history().append_commit());
  const uint64_t earlier = applied_count_.fetch_add(1);
  lock.lock_.unlock();
  on_applied();

  const Status durable = transaction.history().commit();
  // Transactions finish in order. An earlier one's frozen table may name a sector that this one
  // frees, so that table has to be dropped before this one waits for the readers.
  wait_until_finished(earlier);
  if (durable) {
    if (transaction.frees_sectors_) io_.wait_for_pins();
    for (const std::function<void()>& action : transaction.actions_) action();
  }
  const std::lock_guard state(state_mutex_);
  ++finished_count_;
  transaction_finished_.notify_all();
  return durable;
}

Status CommitCoordinator::edit(uint64_t log_cost, Edit change,
                               const std::function<void(const MapWriteToken&)>& on_durable) {
  // An open transaction may be waiting for a reader, and that reader for the map lock.
  const WriteLock lock = lock_when_idle();
  Transaction transaction(lock, map_mutex_, zones_, TRY(store_.begin(log_cost)));
  History& history = transaction.history();
  const MapWriteLock maps = transaction.lock_maps();
  if (Status changed = change(maps, history); !changed) {
    history.abort();  // While readers are still kept out.
    return changed;
  }
  TRY(history.commit());
  if (on_durable) on_durable(maps);
  return {};
}

Status CommitCoordinator::edit_without_maps(uint64_t log_cost,
                                            absl::FunctionRef<Status(History&)> change) {
  const WriteLock lock = lock_when_idle();
  History history = TRY(store_.begin(log_cost));
  TRY(change(history));
  return history.commit();
}

void CommitCoordinator::wait_until_finished(uint64_t transactions) {
  std::unique_lock lock(state_mutex_);
  transaction_finished_.wait(lock, [&] { return finished_count_ >= transactions; });
}

}  // namespace logstor
