// Parses untrusted JSON from the control socket, and serialises JSON for the socket or the
// terminal. The functions keep no state and need no lock.
#pragma once

#include "cli/requests/commands.h"

namespace logstor::cli {

// Limits on a parsed message. Depth is limited because copying or printing a value recurses. Keys
// are limited because the parser compares each key of an object with all the keys before it.
constexpr size_t kMaxMessageDepth = 16;
constexpr size_t kMaxMessageKeys = 256;  // Of one object.

// Parses one line, which may hold any bytes, in linear time. Fails with kTooLarge beyond the limits
// above, and with kInvalid unless the line is a JSON object.
Result<Json> parse_message(std::string_view line);

// Serialises `value`, on one line if `indent` is -1. Never throws: bytes that are not UTF-8, which
// a path may contain, are replaced. Unprintable characters are escaped.
std::string to_text(const Json& value, int indent = -1);

}  // namespace logstor::cli
