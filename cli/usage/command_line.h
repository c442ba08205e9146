// The command-line parser of `logstorfs`, the variables that it fills in, and helpers for declaring
// subcommands. Parsing runs no command: it stores the chosen subcommand's function in `action`,
// which the caller then runs. Single-threaded. CLI11 reports bad usage by throwing, and an action
// reports failure through its Status.
#pragma once

#include "cli/commands/commands.h"
#include "cli/control/message.h"
#include "cli/terminal/program.h"
#include "cli/terminal/reports.h"

namespace logstor::cli {

struct CommandLine {
  using Action = std::function<Status()>;
  using Formatter = std::function<std::string(const Json&)>;

  // Declares a subcommand of `parent`. If the user chooses it, `act` becomes `action`.
  CLI::App* add(CLI::App& parent, const char* command, const char* help, Action act) {
    return parent.add_subcommand(command, help)->callback([this, act = std::move(act)] {
      action = act;
    });
  }

  // Like add(), and also declares the STORE argument and the --json flag.
  CLI::App* add_on_store(CLI::App& parent, const char* command, const char* help, Action act) {
    CLI::App* added = add(parent, command, help, std::move(act));
    added->add_option("STORE", store, "A mount folder or a config file")->required();
    added->add_flag("--json", json, "Print the result as JSON");
    return added;
  }

  // Prints `result` as JSON if --json was given, and otherwise as formatted by `as_text`.
  Status print(const Json& result, const Formatter& as_text) const {
    return print_result(json ? to_text(result, 2) + '\n' : as_text(result));
  }
  // Runs `request` on the store named by STORE, and prints the result.
  Status run_and_print(const Json& request, const Formatter& as_text) const {
    return print(TRY(run_on_store(store, request)), as_text);
  }

  // Two formatters: one prints nothing, and one prints the value at `key` unless it is null.
  static std::string nothing(const Json& /*result*/) { return ""; }
  static Formatter number_at(const char* key) {
    return [key](const Json& result) {
      return result.at(key).is_null() ? "" : to_text(result.at(key)) + '\n';
    };
  }

  CLI::App app{"A thin, log-structured virtual disk with snapshots", "logstorfs"};
  Action action;  // Of the subcommand that was chosen.

  // The parsed arguments. Subcommands share these variables, since only one subcommand runs.
  CreateArguments create;
  MountArguments mount;
  BrowseArguments browse;
  std::string store;
  std::string directory;
  std::string name;
  std::string snapshot;
  std::string image = "disk.img";
  std::string format = "native";
  std::string rate = "0";
  std::string gc_mode = "full";
  std::vector<std::string> names;
  std::optional<std::string> label;
  std::optional<std::string> base;
  std::optional<std::string> file;
  std::optional<std::string> size;
  std::optional<unsigned> sector_size;
  std::optional<uint64_t> count;
  unsigned segment = 0;
  double interval = 1;
  bool prometheus = false;
  bool watching = false;
  bool recursive = false;
  bool json = false;
  bool discard = false;
  bool freeze = false;
  bool as_tree = false;
  bool dry_run = false;
  bool verify = false;
};

// Each of these functions declares one group of subcommands.
void add_mount_commands(CommandLine& line);
void add_image_commands(CommandLine& line);
void add_backup_commands(CommandLine& line);
void add_upkeep_commands(CommandLine& line);

}  // namespace logstor::cli
