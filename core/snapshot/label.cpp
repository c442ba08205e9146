#include "core/snapshot/label.h"

#include <boost/locale/utf.hpp>

#include "core/snapshot/version.h"

namespace logstor {
namespace {

bool is_printable_utf8(std::string_view text) {
  namespace utf = boost::locale::utf;
  for (const auto* at = text.begin(); at != text.end();) {
    const utf::code_point point = utf::utf_traits<char>::decode(at, text.end());
    const bool is_control = point < 0x20 || (point >= 0x7f && point < 0xa0);
    if (point == utf::illegal || point == utf::incomplete || is_control) return false;
  }
  return true;
}

}  // namespace

Status check_label(std::string_view label) {
  if (label.empty() || label.size() > kMaxLabelSize) {
    return fail(Fault::kInvalid, "a label must have from 1 to {} bytes", kMaxLabelSize);
  }
  if (!is_printable_utf8(label) || label.find('/') != std::string_view::npos) {
    return fail(Fault::kInvalid,
                "a label must be UTF-8 text with no '/' and no control characters");
  }
  if (label == kLatest || label == "." || label == ".." ||
      label.find_first_not_of("0123456789") == std::string_view::npos) {
    return fail(Fault::kInvalid, "\"{}\" already has a meaning in snapshots/; choose another label",
                label);
  }
  return {};
}

}  // namespace logstor
