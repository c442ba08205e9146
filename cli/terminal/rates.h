// Computes and formats what `status --watch` shows: rates from two readings of a daemon's counters.
// The functions keep no state and need no lock. They throw a JSON exception if a counter is
// missing.
#pragma once

#include <chrono>

#include "cli/requests/commands.h"

namespace logstor::cli {

// Returns the rates between two results of the "rates" request that were taken `elapsed` apart.
// `elapsed` must be positive. A mean or ratio whose divisor is zero is null.
Json rates_between(const Json& before, const Json& after, std::chrono::duration<double> elapsed);
// The table's heading, and one row for a result of rates_between().
std::string rates_heading();
std::string rates_line(const Json& rates);

}  // namespace logstor::cli
