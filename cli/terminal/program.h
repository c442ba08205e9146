// What both programs do around their work: messages, parsing arguments, and printing results.
#pragma once

#include <CLI/CLI.hpp>
#include <optional>

#include "core/base/vocabulary.h"

namespace logstor::cli {

// Sets up messages and --version, and parses. Returns an exit code if the program should stop.
std::optional<int> start_program(CLI::App& app, std::vector<std::string> arguments, int usage_code);

// A script must not take a result that was lost on the way for an empty one.
Status print_result(const std::string& text);

}  // namespace logstor::cli
