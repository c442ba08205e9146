// Shows a time that is stored as seconds since 1970.
#pragma once

#include <cstdint>
#include <string>

namespace sphere {

// As 2026-01-31T12:00:00Z. It takes any number, because a damaged store may hold any.
std::string utc_text(uint64_t unix_time);

}  // namespace sphere
