// The two programs, as functions that return an exit code.
#pragma once

#include <string>
#include <vector>

namespace logstor::cli {

// `arguments` leaves out the program's name.
int run_logstorfs(std::vector<std::string> arguments);
int run_fsck(std::vector<std::string> arguments);

}  // namespace logstor::cli
