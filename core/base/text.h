// Checks and escapes untrusted bytes, such as file names and labels, so that printing them cannot
// control a terminal or forge a line of output. The functions need no lock and cannot fail.
#pragma once

#include <string>
#include <string_view>

namespace logstor {

// Whether `name` is valid UTF-8 with no control characters.
bool is_text(std::string_view name);
// Like is_text(), but also false for Unicode's line and paragraph separators and its bidirectional
// controls.
bool is_printable(std::string_view name);
// Returns `name` with each byte of an unprintable character as \xNN, and each backslash doubled.
std::string printable(std::string_view name);

// These escape like printable(), and are applied where output leaves the program. They do not
// double backslashes, so text that was already escaped passes unchanged. harmless_line() also
// escapes newlines, and harmless_lines() keeps them.
std::string harmless_line(std::string_view line);
std::string harmless_lines(std::string_view lines);
// Like harmless_lines(), but `spell` gives the escape for each character that is not printable. A
// byte that is not valid UTF-8 is passed to `spell` alone, with a `code` that is no code point.
using EscapeCharacter = std::string (*)(char32_t code, std::string_view bytes);
std::string harmless_lines(std::string_view lines, EscapeCharacter spell);

}  // namespace logstor
