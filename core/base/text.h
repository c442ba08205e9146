// Names that come as bytes, and have to be shown as text.
#pragma once

#include <string>
#include <string_view>

namespace logstor {

// Whether it is UTF-8 with no control characters.
bool is_text(std::string_view name);
// Whether it is text that also cannot break a line or turn the direction of writing.
bool is_printable(std::string_view name);
// With every byte that is not printable as \xNN, and a backslash doubled.
std::string printable(std::string_view name);

// These are for where output leaves the program. They leave backslashes alone, so what has been
// through any of these functions passes unchanged.
std::string harmless_line(std::string_view line);
std::string harmless_lines(std::string_view lines);
// The same, but `spell` gives the escape for each character that is not printable.
using EscapeCharacter = std::string (*)(char32_t code, std::string_view bytes);
std::string harmless_lines(std::string_view lines, EscapeCharacter spell);

}  // namespace logstor
