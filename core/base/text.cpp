#include "core/base/text.h"

#include <fmt/format.h>

#include <boost/locale/utf.hpp>

namespace logstor {
namespace {

// The bytes of the first character, or zero if it is not printable.
size_t printable_prefix(std::string_view name) {
  namespace utf = boost::locale::utf;
  const char* end = name.begin();
  const utf::code_point code = utf::utf_traits<char>::decode(end, name.end());
  const bool is_control = code < 0x20 || (code >= 0x7f && code < 0xa0);
  if (code == utf::illegal || code == utf::incomplete || is_control) return 0;
  return static_cast<size_t>(end - name.begin());
}

}  // namespace

bool is_printable(std::string_view name) {
  while (const size_t size = printable_prefix(name)) name.remove_prefix(size);
  return name.empty();
}

std::string printable(std::string_view name) {
  std::string text;
  while (!name.empty()) {
    const size_t size = printable_prefix(name);
    if (size == 0) text += fmt::format("\\x{:02x}", static_cast<uint8_t>(name.front()));
    if (name.front() == '\\') text += '\\';
    text += name.substr(0, size);
    name.remove_prefix(std::max<size_t>(size, 1));
  }
  return text;
}

}  // namespace logstor
