#include "core/images/schedule/scheduler.h"

#include <spdlog/spdlog.h>

#include "store/base/threads.h"

namespace logstor {
namespace {

// Timers stop while the machine sleeps, and ignore changes of the clock. So the thread never trusts
// one for longer than this. A look at the clock touches no device.
constexpr auto kClockCheck = std::chrono::seconds(1);
constexpr size_t kPrunedAtOnce = 64;

// Each of these may be incomplete, if it has `damage`.
struct Taken {
  std::vector<VersionId> numbers;  // Newest first.
  std::vector<Time> times;
  Status damage;
};
struct Expired {
  std::vector<VersionId> numbers;  // Oldest first.
  Status damage;
};

Taken list_scheduled(const Snapshots& snapshots) {
  Taken taken;
  VersionScan scan = VersionScan::of_snapshots();
  while (const std::optional<SnapshotInfo> each = snapshots.next(scan)) {
    if (!each->has(kScheduled)) continue;
    taken.numbers.push_back(each->number);
    taken.times.push_back(each->created);
  }
  std::ranges::reverse(taken.numbers);
  std::ranges::reverse(taken.times);
  taken.damage = scan.damage;
  return taken;
}

// Leaving out the unreadable snapshots is safe: it can only make the policy keep more of the rest.
Expired list_expired(const Snapshots& snapshots, const Retention& keep) {
  const Taken taken = list_scheduled(snapshots);
  const std::vector<bool> kept = choose_kept(taken.times, keep);
  Expired expired{{}, taken.damage};
  for (size_t i = kept.size(); i-- > 0;) {
    if (kept[i]) continue;
    const Result<bool> in_use = snapshots.is_in_use(taken.numbers[i]);
    if (!in_use.value_or(true)) expired.numbers.push_back(taken.numbers[i]);
    if (!in_use && !in_use.failed_with(Fault::kNotFound) && expired.damage)
      expired.damage = Failure(in_use.error());
  }
  return expired;
}

// Whether someone has opened or deleted a snapshot since it was listed.
bool lost_a_race(const Status& removal) {
  return removal.failed_with(Fault::kBusy) || removal.failed_with(Fault::kNotFound);
}

}  // namespace

Result<std::vector<VersionId>> find_expired(const Snapshots& snapshots, const Retention& keep) {
  Expired expired = list_expired(snapshots, keep);
  TRY(expired.damage);
  return std::move(expired.numbers);
}

Result<std::vector<VersionId>> prune(Snapshots& snapshots, const Retention& keep,
                                     const Progress& progress) {
  const Expired expired = list_expired(snapshots, keep);
  Status outcome = expired.damage;
  std::vector<VersionId> deleted;
  const auto remove = [&](std::span<const VersionId> numbers) {
    Status removed = snapshots.remove(numbers);
    if (removed) deleted.insert(deleted.end(), numbers.begin(), numbers.end());
    if (outcome && !lost_a_race(removed)) outcome = removed;
    return removed;
  };
  for (std::span<const VersionId> rest = expired.numbers; !rest.empty();) {
    TRY(report(progress, "deleting snapshots", deleted.size(), expired.numbers.size()));
    const auto group = rest.first(std::min(rest.size(), kPrunedAtOnce));
    rest = rest.subspan(group.size());
    if (const Status removed = remove(group); removed || group.size() == 1) continue;
    for (const VersionId& number : group) std::ignore = remove({&number, 1});
  }
  if (outcome.failed_with(Fault::kDamaged)) outcome.error().message += "; all else has been pruned";
  TRY(outcome);
  return deleted;
}

void Scheduler::start_thread(const Schedule& schedule, std::function<Time()> clock) {
  if (schedule.every.count() == 0) return;
  worker_.start("scheduler", [this, schedule, clock = std::move(clock)] {
    const auto wait = sphere::catching([&] { return run(schedule, clock()); });
    if (!wait && !is_stopping_.load())
      spdlog::error("the schedule failed: {}", wait.error().message);
    const Time now = clock();
    worker_.schedule(std::min<Time::duration>(due_.value_or(now + kClockCheck) - now, kClockCheck));
  });
  worker_.schedule();
}

void Scheduler::stop_thread() {
  is_stopping_.store(true);
  worker_.stop();
}

Result<std::chrono::nanoseconds> Scheduler::run(const Schedule& schedule, Time now) {
  if (!due_) {
    const std::vector<Time> times = list_scheduled(snapshots_).times;
    const bool is_recent =
        !times.empty() && times.front() <= now && times.front() > now - schedule.every;
    due_ = is_recent ? times.front() + schedule.every : now;
  }
  // The clock has been put back. That must not hold up the next snapshot.
  if (*due_ > now + schedule.every) due_ = now;
  if (now < *due_) return *due_ - now;
  due_ = now + schedule.every - (now - *due_) % schedule.every;

  Result<VersionId> taken = kNoVersion;
  // If damage hides whether the disk has changed, a snapshot too many is the lesser harm.
  if (snapshots_.has_disk_changed().value_or(true))
    taken = snapshots_.create({}, kDiskImage, kScheduled);
  // Prune even if the snapshot failed: the store may be full, and pruning frees space.
  const auto pruned = prune(snapshots_, schedule.keep, [this](auto...) -> Status {
    if (is_stopping_.load()) return fail(Fault::kBusy, "the store is closing");
    return {};
  });
  TRY(taken);
  TRY(pruned);
  return *due_ - now;
}

}  // namespace logstor
