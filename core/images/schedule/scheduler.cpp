#include "core/images/schedule/scheduler.h"

#include <spdlog/spdlog.h>

namespace logstor {
namespace {

struct Taken {
  std::vector<VersionId> numbers;
  std::vector<Time> times;
};

// Newest first.
Result<Taken> list_scheduled(const Snapshots& snapshots) {
  Taken taken;
  for (VersionId number = kNoVersion;
       const std::optional<SnapshotInfo> each = TRY(snapshots.next_after(number));) {
    number = each->number;
    if (!each->has(kScheduled)) continue;
    taken.numbers.push_back(number);
    taken.times.push_back(each->created);
  }
  std::ranges::reverse(taken.numbers);
  std::ranges::reverse(taken.times);
  return taken;
}

}  // namespace

Result<std::vector<VersionId>> find_expired(const Snapshots& snapshots, const Retention& keep) {
  const Taken taken = TRY(list_scheduled(snapshots));
  const std::vector<bool> kept = choose_kept(taken.times, keep);
  std::vector<VersionId> expired;
  for (size_t i = kept.size(); i-- > 0;) {
    if (kept[i]) continue;
    const Result<bool> in_use = snapshots.is_in_use(taken.numbers[i]);
    if (!in_use.failed_with(Fault::kNotFound) && !TRY(in_use)) expired.push_back(taken.numbers[i]);
  }
  return expired;
}

Result<std::vector<VersionId>> prune(Snapshots& snapshots, const Retention& keep,
                                     const Progress& progress) {
  const std::vector<VersionId> expired = TRY(find_expired(snapshots, keep));
  std::vector<VersionId> deleted;
  for (const VersionId number : expired) {
    TRY(report(progress, "deleting snapshots", deleted.size(), expired.size()));
    const Status removed = snapshots.remove({&number, 1});
    // Someone has opened or deleted it since.
    if (removed.failed_with(Fault::kBusy) || removed.failed_with(Fault::kNotFound)) continue;
    TRY(removed);
    deleted.push_back(number);
  }
  return deleted;
}

void Scheduler::start_thread(const Schedule& schedule) {
  if (schedule.every.count() == 0) return;
  worker_.start("scheduler", [this, schedule] {
    const Result<std::chrono::nanoseconds> wait = run(schedule, std::chrono::system_clock::now());
    if (!wait && !is_stopping_.load())
      spdlog::error("the schedule failed: {}", wait.error().message);
    worker_.schedule(wait.value_or(schedule.every));
  });
  worker_.schedule();
}

void Scheduler::stop_thread() {
  is_stopping_.store(true);
  worker_.stop();
}

Result<std::chrono::nanoseconds> Scheduler::run(const Schedule& schedule, Time now) {
  const std::vector<Time> times = TRY(list_scheduled(snapshots_)).times;
  // A snapshot dated in the future means that the clock was put back. It must not delay the next.
  if (!times.empty() && times.front() <= now && times.front() > now - schedule.every) {
    return times.front() + schedule.every - now;
  }
  Result<VersionId> taken = kNoVersion;
  if (TRY(snapshots_.has_disk_changed())) taken = snapshots_.create({}, kDiskImage, kScheduled);
  // Prune even if the snapshot failed: the store may be full, and pruning frees space.
  TRY(prune(snapshots_, schedule.keep, [this](auto...) -> Status {
    if (is_stopping_.load()) return fail(Fault::kBusy, "the store is closing");
    return {};
  }));
  TRY(taken);
  return schedule.every;
}

}  // namespace logstor
