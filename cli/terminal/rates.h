// What `status --watch` shows: the difference between two readings of a daemon's counters.
#pragma once

#include <chrono>

#include "cli/requests/commands.h"

namespace logstor::cli {

Json rates_between(const Json& before, const Json& after, std::chrono::duration<double> elapsed);
std::string rates_heading();
std::string rates_line(const Json& rates);

}  // namespace logstor::cli
