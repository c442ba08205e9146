// Answers a shell that completes a command line, from the same declarations that parse it.
#pragma once

#include <CLI/CLI.hpp>
#include <span>

namespace logstor::cli {

// `words` follow the program's name, and the last is the one being typed. Each line of the result
// is a candidate, or else the one line is kAnyPath.
constexpr std::string_view kAnyPath = "/";
std::string complete(const CLI::App& program, std::span<const std::string> words);

}  // namespace logstor::cli
