// Checks the nesting depth of a TOML document before it is parsed. toml++ recurses once for each
// part of a dotted key, so a key of some thousand parts would overflow the stack. The check keeps
// no state, needs no lock and accepts any bytes.
#pragma once

#include <optional>
#include <string_view>

namespace logstor {

// The most parts in one dotted key, and the deepest nesting of brackets and braces.
constexpr size_t kMaxNesting = 8;

// Returns the 1-based number of the first line that exceeds kMaxNesting, or nullopt if no line
// does. Text after a syntax error may be misjudged. That is harmless, because the parser stops at
// the error.
std::optional<size_t> first_line_nested_too_deep(std::string_view toml);

}  // namespace logstor
