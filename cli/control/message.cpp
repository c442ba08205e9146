#include "cli/control/message.h"

#include "core/base/text.h"

namespace logstor::cli {
namespace {

// Enforces the limits on depth and keys before parsing. The count is exact for valid JSON, and the
// parser stops at the first invalid byte.
Status check_shape(std::string_view line) {
  std::vector<size_t> keys;  // Of each object or array that is open.
  bool in_string = false;
  for (size_t at = 0; at < line.size(); ++at) {
    const char c = line[at];
    if (c == '"') in_string = !in_string;
    if (in_string) {
      if (c == '\\') ++at;
    } else if (c == '{' || c == '[') {
      if (keys.size() == kMaxMessageDepth) {
        return fail(Fault::kTooLarge, "the message nests more than {} deep", kMaxMessageDepth);
      }
      keys.push_back(0);
    } else if (!keys.empty() && (c == '}' || c == ']')) {
      keys.pop_back();
    } else if (!keys.empty() && c == ':' && ++keys.back() > kMaxMessageKeys) {
      return fail(Fault::kTooLarge, "the message has an object with more than {} keys",
                  kMaxMessageKeys);
    }
  }
  return {};
}

}  // namespace

Result<Json> parse_message(std::string_view line) {
  TRY(check_shape(line));
  Json message = Json::parse(line, nullptr, false);
  // The parser takes a zero byte for the end.
  if (!message.is_object() || line.find('\0') != std::string_view::npos) {
    return fail(Fault::kInvalid, "the message is not a JSON object");
  }
  return message;
}

std::string to_text(const Json& value, int indent) {
  const auto as_json_escape = [](char32_t code, std::string_view /*bytes*/) {
    return fmt::format("\\u{:04x}", uint32_t{code});
  };
  return harmless_lines(value.dump(indent, ' ', false, Json::error_handler_t::replace),
                        as_json_escape);
}

}  // namespace logstor::cli
