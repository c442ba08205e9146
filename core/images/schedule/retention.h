// The settings for scheduled snapshots, and the retention policy that chooses which of them to
// keep. These are plain values and a pure function, which need no lock and cannot fail.
#pragma once

#include <array>
#include <vector>

#include "core/base/vocabulary.h"

namespace logstor {

// `last` keeps that many of the newest snapshots. `hourly` = N takes the latest N hours that have a
// snapshot, and keeps the newest snapshot of each. `daily`, `weekly` and `monthly` do the same for
// their periods. A snapshot is kept if any of the counts keeps it. Periods are in UTC, and weeks
// start on Monday. With all counts zero, everything is kept.
struct Retention {
  uint64_t last = 0;
  uint64_t hourly = 0;
  uint64_t daily = 0;
  uint64_t weekly = 0;
  uint64_t monthly = 0;

  bool operator==(const Retention&) const = default;
};

// The name of each count in the config and in control requests.
constexpr std::array<std::pair<const char*, uint64_t Retention::*>, 5> kRetentionKeys{
    {{"keep_last", &Retention::last},
     {"keep_hourly", &Retention::hourly},
     {"keep_daily", &Retention::daily},
     {"keep_weekly", &Retention::weekly},
     {"keep_monthly", &Retention::monthly}}};

struct Schedule {
  std::chrono::seconds every{};  // The time between snapshots. Zero turns the schedule off.
  Retention keep;
};

// Takes the creation times of snapshots, newest first, and returns for each whether to keep it. The
// newest is always kept.
std::vector<bool> choose_kept(std::span<const Time> times, const Retention& keep);

}  // namespace logstor
