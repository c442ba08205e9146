// When snapshots are taken by the clock, and which of those are kept.
#pragma once

#include <array>
#include <vector>

#include "core/base/vocabulary.h"

namespace logstor {

// How many of the newest snapshots to keep, and for how many hours, days, weeks and months to keep
// the newest of each. Periods that have none do not count. They are in UTC, and weeks start on
// Monday. With all counts zero, everything is kept.
struct Retention {
  uint64_t last = 0;
  uint64_t hourly = 0;
  uint64_t daily = 0;
  uint64_t weekly = 0;
  uint64_t monthly = 0;

  bool operator==(const Retention&) const = default;
};

// As the config and requests name them.
constexpr std::array<std::pair<const char*, uint64_t Retention::*>, 5> kRetentionKeys{
    {{"keep_last", &Retention::last},
     {"keep_hourly", &Retention::hourly},
     {"keep_daily", &Retention::daily},
     {"keep_weekly", &Retention::weekly},
     {"keep_monthly", &Retention::monthly}}};

struct Schedule {
  std::chrono::seconds every{};  // Zero for never.
  Retention keep;
};

// For the times of snapshots, newest first, whether each is kept. The first always is.
std::vector<bool> choose_kept(std::span<const Time> times, const Retention& keep);

}  // namespace logstor
