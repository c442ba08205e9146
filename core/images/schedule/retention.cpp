#include "core/images/schedule/retention.h"

#include <set>

namespace logstor {
namespace {

using std::chrono::floor, std::chrono::days;

int64_t hour_of(Time time) { return floor<std::chrono::hours>(time).time_since_epoch().count(); }
int64_t day_of(Time time) { return floor<days>(time).time_since_epoch().count(); }

int64_t week_of(Time time) {
  return day_of(time) - (std::chrono::weekday(floor<days>(time)) - std::chrono::Monday).count();
}

int64_t month_of(Time time) {
  const std::chrono::year_month_day date(floor<days>(time));
  return int64_t{static_cast<int>(date.year())} * 12 + static_cast<unsigned>(date.month());
}

}  // namespace

std::vector<bool> choose_kept(std::span<const Time> times, const Retention& keep) {
  std::vector<bool> kept(times.size(), keep == Retention{});
  std::fill_n(kept.begin(), std::min<uint64_t>(keep.last, kept.size()), true);
  for (const auto& [count, period_of] :
       {std::pair(keep.hourly, &hour_of), std::pair(keep.daily, &day_of),
        std::pair(keep.weekly, &week_of), std::pair(keep.monthly, &month_of)}) {
    // A set, because a clock that was put back passes through some periods twice.
    std::set<int64_t> periods;
    for (size_t i = 0; i < times.size() && periods.size() < count; ++i) {
      if (periods.insert(period_of(times[i])).second) kept[i] = true;
    }
  }
  return kept;
}

}  // namespace logstor
