#include "core/config/nesting.h"

#include <algorithm>

namespace logstor {
namespace {

// Returns the index just past the string literal that starts at `at`.
size_t skip_string(std::string_view toml, size_t at) {
  const char quote = toml[at];
  const bool is_long = at + 2 < toml.size() && toml[at + 1] == quote && toml[at + 2] == quote;
  const std::string_view mark = toml.substr(at, is_long ? 3 : 1);
  for (at += mark.size(); at < toml.size(); ++at) {
    if (toml.substr(at).starts_with(mark)) {
      // A long string may end in one or two quotes of its own.
      return is_long ? std::min(toml.find_first_not_of(quote, at), at + mark.size() + 2) : at + 1;
    }
    if (quote == '"' && toml[at] == '\\') ++at;
  }
  return toml.size();
}

}  // namespace

std::optional<size_t> first_line_nested_too_deep(std::string_view toml) {
  size_t brackets = 0;
  size_t dots = 0;
  for (size_t at = 0; at < toml.size();) {
    const char c = toml[at];
    if (c == '.') ++dots;
    if (c == '=' || c == ',' || c == '\n') dots = 0;
    if (c == '[' || c == '{') ++brackets;
    if ((c == ']' || c == '}') && brackets > 0) --brackets;
    if (dots >= kMaxNesting || brackets > kMaxNesting) {
      return 1 + static_cast<size_t>(std::ranges::count(toml.substr(0, at), '\n'));
    }
    if (c == '"' || c == '\'') {
      at = skip_string(toml, at);
    } else {
      at = c == '#' ? toml.find('\n', at) : at + 1;
    }
  }
  return std::nullopt;
}

}  // namespace logstor
