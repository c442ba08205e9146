// What both programs do around their work: messages, parsing arguments, and printing results.
#pragma once

#include <spdlog/fwd.h>

#include <CLI/CLI.hpp>
#include <optional>

#include "core/base/vocabulary.h"

namespace logstor::cli {

// Each message reaches it as one line of printable text, after a prefix in spdlog's notation.
void add_message_sink(std::shared_ptr<spdlog::sinks::sink> sink, const std::string& prefix);

// Sets up messages, --version and --complete, and parses. Returns an exit code if the program
// should stop.
std::optional<int> start_program(CLI::App& app, std::vector<std::string> arguments, int usage_code);

// A script must not take a result that was lost on the way for an empty one. Apart from the
// ends of lines, what is not printable is escaped.
Status print_result(const std::string& result);

}  // namespace logstor::cli
