#include "core/base/text.h"

#include <fmt/format.h>

#include <boost/locale/utf.hpp>

namespace logstor {
namespace {

namespace utf = boost::locale::utf;

// One character, or one byte that starts none.
struct Character {
  utf::code_point code;
  std::string_view bytes;

  bool is_text() const {
    return code != utf::illegal && code >= 0x20 && (code < 0x7f || code >= 0xa0);
  }
  // Leaves out Unicode's bidirectional controls, and its separators of lines and paragraphs.
  bool is_printable() const {
    return is_text() && code != 0x61c && code != 0x200e && code != 0x200f &&
           (code < 0x2028 || code > 0x202e) && (code < 0x2066 || code > 0x2069);
  }
};

Character take_character(std::string_view& text) {
  const char* end = text.begin();
  utf::code_point code = utf::utf_traits<char>::decode(end, text.end());
  if (code == utf::incomplete) code = utf::illegal;
  const size_t size = code == utf::illegal ? 1 : static_cast<size_t>(end - text.begin());
  const Character first{code, text.substr(0, size)};
  text.remove_prefix(size);
  return first;
}

bool all_are(std::string_view text, bool (Character::*test)() const) {
  while (!text.empty()) {
    if (!(take_character(text).*test)()) return false;
  }
  return true;
}

std::string hex_bytes(char32_t /*code*/, std::string_view bytes) {
  std::string escaped;
  for (const char byte : bytes) escaped += fmt::format("\\x{:02x}", static_cast<uint8_t>(byte));
  return escaped;
}

enum class Style { kName, kLine, kLines };

std::string escape(std::string_view text, Style style, EscapeCharacter spell = hex_bytes) {
  std::string escaped;
  while (!text.empty()) {
    const Character next = take_character(text);
    if (next.code == '\\' && style == Style::kName) escaped += '\\';
    if (next.is_printable() || (next.code == '\n' && style == Style::kLines)) {
      escaped += next.bytes;
    } else {
      escaped += spell(next.code, next.bytes);
    }
  }
  return escaped;
}

}  // namespace

bool is_text(std::string_view name) { return all_are(name, &Character::is_text); }

bool is_printable(std::string_view name) { return all_are(name, &Character::is_printable); }

std::string printable(std::string_view name) { return escape(name, Style::kName); }

std::string harmless_line(std::string_view line) { return escape(line, Style::kLine); }

std::string harmless_lines(std::string_view lines) { return escape(lines, Style::kLines); }

std::string harmless_lines(std::string_view lines, EscapeCharacter spell) {
  return escape(lines, Style::kLines, spell);
}

}  // namespace logstor
