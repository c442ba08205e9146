// The entry points of `logstorfs` and `logstorfs-fsck`, which each program's main() calls. Each
// parses its arguments, runs the command, prints any error and returns the exit code. They change
// process-wide state, such as the logger and signal handlers, so run only one at a time.
#pragma once

#include <string>
#include <vector>

namespace logstor::cli {

// `arguments` leaves out the program's name.
int run_logstorfs(std::vector<std::string> arguments);
int run_fsck(const std::vector<std::string>& arguments);

}  // namespace logstor::cli
