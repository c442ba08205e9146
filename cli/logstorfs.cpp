#include "cli/programs.h"
#include "cli/usage/command_line.h"
#include "store/base/threads.h"

namespace logstor::cli {
namespace {

constexpr int kFailed = 1;
constexpr int kBadUsage = 2;

// mount(8) runs `logstorfs CONFIG DIR -o OPTIONS`.
bool is_mount_helper_call(CLI::App& app, const std::vector<std::string>& arguments) {
  if (arguments.size() < 2) return false;
  const std::string& first = arguments.front();
  const auto named = [&](CLI::App* command) { return command->get_name() == first; };
  return !first.starts_with('-') && app.get_subcommands(named).empty() &&
         (first.find_first_of("/.") != std::string::npos || ::access(first.c_str(), F_OK) == 0);
}

Status act(const CommandLine& line) {
  try {
    return line.action();
  } catch (const Json::exception& error) {
    return fail(Fault::kInvalid, "{}: the daemon's answer is malformed: {}", line.store,
                error.what());
  }
}

}  // namespace

int run_logstorfs(std::vector<std::string> arguments) {
  CommandLine line;
  line.app.require_subcommand(1);
  line.app.footer(
      "STORE is a mount folder, or the config file of a store.\n"
      "A snapshot is named by its number, its label or \"latest\".");
  add_mount_commands(line);
  add_image_commands(line);
  add_backup_commands(line);
  add_upkeep_commands(line);

  if (is_mount_helper_call(line.app, arguments)) arguments.insert(arguments.begin(), "mount");
  if (const std::optional<int> code = start_program(line.app, arguments, kBadUsage)) return *code;
  const Status status = sphere::catching([&] { return act(line); });
  if (!status) report_failure(status.error(), arguments);
  return status ? 0 : kFailed;
}

}  // namespace logstor::cli
