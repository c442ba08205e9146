// Formats a stored time for display. Thread-safe, and cannot fail.
#pragma once

#include <chrono>
#include <cstdint>
#include <string>

namespace sphere {

// Formats seconds since 1970 as 2026-01-31T12:00:00Z. Every value is accepted, because a damaged
// store may hold any value. Times from the year 10000 on wrap around to 1970.
std::string utc_text(uint64_t unix_time);
// The same for a time that may lie before 1970. It drops the fraction of a second.
std::string utc_text(std::chrono::system_clock::time_point time);

}  // namespace sphere
