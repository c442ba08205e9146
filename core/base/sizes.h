// Parses and formats sizes and time intervals as people write them. Every unit of size is a power
// of 1024. The functions keep no state and need no lock.
#pragma once

#include <string>

#include "core/base/vocabulary.h"

namespace logstor {

// Returns the bytes in a size such as "1073741824", "1024m", "1G", "1 GiB", "1GB" or "1.5t". Fails
// with kInvalid if the text is not a size, has over 19 digits, or exceeds INT64_MAX.
Result<uint64_t> parse_size(std::string_view text);
// Like parse_size(), for the size of a disk. A size with a decimal point is rounded up to whole
// blocks, because loop devices and virtual machines cannot use a part of a sector.
Result<uint64_t> parse_disk_size(std::string_view text);
// Formats a size exactly, for a config file: "64m".
std::string spell_size(uint64_t bytes);
// Formats a size rounded, for a person to read: "1.5 GiB".
std::string describe_size(uint64_t bytes);

// Parses an interval such as "90s", "15m", "15 minutes", "1h", "1d" or "2w". Returns nothing if the
// text is not an interval from one second to 366 days.
std::optional<std::chrono::seconds> parse_interval(std::string_view text);

}  // namespace logstor
