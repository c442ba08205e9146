// Sizes and times as people write them. Every unit of size is a power of 1024.
#pragma once

#include <string>

#include "core/base/vocabulary.h"

namespace logstor {

// Takes "1073741824", "1024m", "1G", "1 GiB", "1GB" and "1.5t".
Result<uint64_t> parse_size(std::string_view text);
// Exact, for a config file: "64m".
std::string spell_size(uint64_t bytes);
// Rounded, for a person: "1.5 GiB".
std::string describe_size(uint64_t bytes);

// Takes "90s", "15m", "15 minutes", "1h", "1d" and "2w", from a second to 366 days.
std::optional<std::chrono::seconds> parse_interval(std::string_view text);

}  // namespace logstor
