// Names that come as bytes, and have to be shown as text.
#pragma once

#include <string>
#include <string_view>

namespace logstor {

// Whether it is UTF-8 with no control characters.
bool is_printable(std::string_view name);
// With every byte that is not printable as \xNN, and a backslash doubled.
std::string printable(std::string_view name);

}  // namespace logstor
