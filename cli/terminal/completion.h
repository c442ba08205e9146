// Computes shell completions for `logstorfs`, from the same CLI11 declarations that parse its
// command line. It keeps no state, needs no lock and cannot fail. Snapshot and clone names are
// offered only if the store is mounted.
#pragma once

#include <CLI/CLI.hpp>
#include <span>

namespace logstor::cli {

// A result of just this line tells the shell to complete a file name.
constexpr std::string_view kAnyPath = "/";
// Returns one candidate per line, or kAnyPath. `words` are the words after the program's name, and
// the last of them is the one being typed.
std::string complete(const CLI::App& program, std::span<const std::string> words);

}  // namespace logstor::cli
