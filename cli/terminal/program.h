// The start-up and output code that `logstorfs` and `logstorfs-fsck` share: logging messages,
// parsing arguments and printing results.
//
// start_program() and add_message_sink() change the process's logger without a lock, so call them
// while no other thread is logging.
#pragma once

#include <spdlog/fwd.h>

#include <CLI/CLI.hpp>
#include <optional>

#include "core/base/vocabulary.h"

namespace logstor::cli {

// Adds a destination for log messages. `sink` gets each message as one line of printable text,
// after `prefix`, which is an spdlog pattern.
void add_message_sink(std::shared_ptr<spdlog::sinks::sink> sink, const std::string& prefix);

// Sets up logging to standard error, adds --version and --complete, and parses the arguments.
// Returns nothing if the program should go on. Otherwise it returns the exit code: zero after
// --help, --version or --complete, and `usage_code` after reporting bad arguments.
std::optional<int> start_program(CLI::App& app, std::vector<std::string> arguments, int usage_code);

// Logs the error with which the program ends. If a file was not found and one of the `arguments`
// starts with a "~" that the shell has left as it is, this says so.
void report_failure(const Error& error, const std::vector<std::string>& arguments);

// Writes `result` to standard output and flushes it. Unprintable characters other than line ends
// are escaped. Fails if the write does, so that a script cannot mistake lost output for an empty
// result.
Status print_result(const std::string& result);

}  // namespace logstor::cli
