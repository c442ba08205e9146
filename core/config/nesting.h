// Bounds the depth of a TOML document before it is parsed. toml++ recurses once for each part of a
// dotted key, so a key of some thousand parts would overflow the stack.
#pragma once

#include <optional>
#include <string_view>

namespace logstor {

// Of the parts of one key, and of brackets and braces.
constexpr size_t kMaxNesting = 8;

// Exact up to the first error of syntax, where the parser stops anyway.
std::optional<size_t> first_line_nested_too_deep(std::string_view toml);

}  // namespace logstor
