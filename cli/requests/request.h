// The arguments of a command's handler, and helpers that read its JSON request. A Call refers to
// the arguments of run_command(), lasts for that one call, and needs no lock.
//
// The accessors throw Json::exception for a missing key or a value of the wrong type. run_command()
// catches that, and fails with kInvalid.
#pragma once

#include "cli/requests/commands.h"
#include "core/engine.h"

namespace logstor {

struct Call {
  Engine& engine;
  const Json& request;
  const Progress& progress;
  const Streams& streams;

  std::string text_at(const char* key) const { return request.at(key).get<std::string>(); }
  bool flag_at(const char* key) const { return request.at(key).get<bool>(); }
  std::optional<std::string> optional_text_at(const char* key) const {
    return request.contains(key) ? std::optional(text_at(key)) : std::nullopt;
  }
};

// Returns `value` if it is an integer from `least` to `most`, and otherwise fails with kInvalid.
// The JSON library's own conversion would silently accept a number of any kind or size.
inline Result<uint64_t> number_in(const Json& value, uint64_t least, uint64_t most) {
  if (value.is_number_unsigned() || (value.is_number_integer() && value >= 0)) {
    const auto number = value.get<uint64_t>();
    if (number >= least && number <= most) return number;
  }
  return fail(Fault::kInvalid, "malformed request: it needs a number from {} to {}", least, most);
}

}  // namespace logstor
