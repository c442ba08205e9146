// JSON as it crosses the control socket and reaches the terminal.
#pragma once

#include "cli/requests/commands.h"

namespace logstor::cli {

// Copying or printing a value recurses, and each key of an object is compared with all before it.
constexpr size_t kMaxMessageDepth = 16;
constexpr size_t kMaxMessageKeys = 256;  // Of one object.

// Takes any bytes, in linear time, and returns only an object.
Result<Json> parse_message(std::string_view line);

// Never throws: bytes that are not UTF-8, as a path may have, are replaced. What is not printable
// is escaped.
std::string to_text(const Json& value, int indent = -1);

}  // namespace logstor::cli
