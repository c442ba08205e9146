#include <spdlog/spdlog.h>

#include "cli/commands/commands.h"
#include "cli/control/channel.h"
#include "cli/programs.h"
#include "cli/terminal/program.h"
#include "cli/terminal/reports.h"
#include "core/config/sizes.h"
#include "core/snapshot/label.h"

namespace logstor::cli {
namespace {

constexpr int kFailed = 1;
constexpr int kBadUsage = 2;

class CommandLine {
 public:
  CommandLine() {
    app_.require_subcommand(1);
    app_.footer(
        "STORE is a mount folder, or the config file of a store.\n"
        "A snapshot is named by its number, its label or \"latest\".");
    add_create();
    add_mount();
    add_status();
    add_snapshot();
    add_rollback();
    add_objects();
    add_gc();
    add_scrub();
    add_compact();
  }

  int run(std::vector<std::string> arguments) {
    if (is_mount_helper_call(arguments)) arguments.insert(arguments.begin(), "mount");
    if (const std::optional<int> code = start_program(app_, arguments, kBadUsage)) return *code;
    const Status status = act();
    if (!status) spdlog::error("{}", status.error().message);
    return status ? 0 : kFailed;
  }

 private:
  using Formatter = std::function<std::string(const Json&)>;

  Status act() const {
    try {
      return action_();
    } catch (const Json::exception& error) {
      return fail(Fault::kInvalid, "{}: the daemon's answer is malformed: {}", store_,
                  error.what());
    }
  }

  // mount(8) runs `logstorfs CONFIG DIR -o OPTIONS`.
  bool is_mount_helper_call(const std::vector<std::string>& arguments) {
    if (arguments.size() < 2) return false;
    const std::string& first = arguments.front();
    const auto named = [&](CLI::App* command) { return command->get_name() == first; };
    return !first.starts_with('-') && app_.get_subcommands(named).empty() &&
           (first.find_first_of("/.") != std::string::npos || ::access(first.c_str(), F_OK) == 0);
  }

  CLI::App* add(CLI::App& parent, const char* name, const char* help,
                std::function<Status()> action) {
    return parent.add_subcommand(name, help)->callback([this, action = std::move(action)] {
      action_ = action;
    });
  }

  CLI::App* add_on_store(CLI::App& parent, const char* name, const char* help,
                         std::function<Status()> action) {
    CLI::App* command = add(parent, name, help, std::move(action));
    command->add_option("STORE", store_, "A mount folder or a config file")->required();
    command->add_flag("--json", json_, "Print the result as JSON");
    return command;
  }

  Status run_and_print(const Json& request, const Formatter& as_text) const {
    const Json result = TRY(run_on_store(store_, request));
    return print_result(json_ ? to_text(result, 2) + '\n' : as_text(result));
  }

  static Formatter number_at(const char* key) {
    return [key](const Json& result) {
      return result.at(key).is_null() ? "" : to_text(result.at(key)) + '\n';
    };
  }

  void add_create() {
    CLI::App* command = add(app_, "create", "Create a store, and its config file if there is none",
                            [this] { return create(create_); });
    command->add_option("CONFIG", create_.config, "The config file")->required();
    command->add_option("--size", create_.size, "The size of disk.img (default 1t)");
    command->add_option("--capacity", create_.capacity, "The most space to use (default 16g)");
  }

  void add_mount() {
    CLI::App* command = add(app_, "mount", "Mount a store, recovering it if needed",
                            [this] { return mount(mount_); });
    command->add_option("CONFIG", mount_.config, "The config file")->required();
    command->add_option("DIR", mount_.folder, "The folder to mount on")->required();
    command->add_flag("-f,--foreground", mount_.foreground, "Stay in the foreground");
    command->add_option("-o", mount_.options, "Mount options, such as ro or allow_root")
        ->allow_extra_args(false);

    add(app_, "unmount", "Make everything durable and unmount", [this] { return unmount(store_); })
        ->add_option("DIR", store_, "The mount folder")
        ->required();
  }

  void add_status() {
    add_on_store(app_, "status", "Show sizes, space, health and counters", [this] {
      return run_and_print({{"command", "status"}}, status_text);
    });
  }

  void add_snapshot() {
    CLI::App& group = *app_.add_subcommand("snapshot", "Create, list and delete snapshots");
    group.require_subcommand(1);
    add_on_store(group, "create", "Take a snapshot and print its number",
                 [this]() -> Status {
                   Json request{{"command", "snapshot-create"}};
                   if (label_) {
                     // Here too, because JSON cannot carry bytes that are not text.
                     TRY(check_new_label(*label_));
                     request["label"] = *label_;
                   }
                   return run_and_print(request, number_at("number"));
                 })
        ->add_option_function<std::string>(
            "--label", [this](const std::string& text) { label_ = text; },
            "A name for it, in snapshots/ and in commands");

    add_on_store(group, "list", "List the snapshots", [this] {
      return run_and_print({{"command", "snapshot-list"}}, snapshot_table);
    });

    add_on_store(group, "delete", "Delete snapshots",
                 [this] {
                   return run_and_print({{"command", "snapshot-delete"}, {"snapshots", names_}},
                                        [](const Json& /*result*/) { return ""; });
                 })
        ->add_option("SNAPSHOT", names_, "The snapshots to delete")
        ->required();
  }

  void add_rollback() {
    CLI::App* command = add_on_store(
        app_, "rollback",
        "Make the disk equal to a snapshot, and print the snapshot that saves the state it leaves",
        [this] {
          return run_and_print(
              {{"command", "rollback"}, {"snapshot", name_}, {"discard", discard_}},
              number_at("saved"));
        });
    command->add_option("SNAPSHOT", name_, "The snapshot to return to")->required();
    command->add_flag("--discard", discard_, "Do not save the present state first");
  }

  void add_objects() {
    CLI::App& group = *app_.add_subcommand("objects", "Work on the namespaces in objects/");
    group.require_subcommand(1);
    CLI::App* command =
        add_on_store(group, "import", "Load a folder tree in one transaction", [this]() -> Status {
          return run_and_print(TRY(import_request(store_, folder_, name_)),
                               [](const Json& space) { return namespace_text(space) + '\n'; });
        });
    command->add_option("DIR", folder_, "The folder to load")->required();
    command->add_option("NAMESPACE", name_, "A namespace that is new, or empty")->required();
  }

  void add_gc() {
    CLI::App* command =
        add_on_store(app_, "gc", "Collect the objects that nothing leads to", [this] {
          return run_and_print({{"command", "gc"}, {"mode", gc_mode_}}, collection_text);
        });
    CLI::App* modes = command->add_option_group("Modes")->require_option(0, 1);
    const auto add_mode = [&](const std::string& mode, const char* help) {
      modes->add_flag_callback(
          "--" + mode, [this, mode] { gc_mode_ = mode; }, help);
    };
    add_mode("mark-only", "Find the garbage, and leave it to be reclaimed in the background");
    add_mode("sweep-only", "Reclaim only the garbage that needs no marking");
    add_mode("dry-run", "Count the garbage, and change nothing");
  }

  void add_compact() {
    add_on_store(
        app_, "compact", "Put blocks in order, and give unused space to the host",
        [this]() -> Status {
          const Json done = TRY(run_on_store(store_, {{"command", "compact"}}));
          TRY(print_result(json_ ? to_text(done, 2) + '\n' : compaction_text(done)));
          if (done.at("state") == "ok") return {};
          return fail(
              Fault::kDamaged,
              "{}: has damaged blocks, which stay where they are; `logstorfs scrub` lists them",
              store_);
        });
  }

  void add_scrub() {
    add_on_store(
        app_, "scrub", "Verify every block and page, heal what has a twin, list the rest",
        [this]() -> Status {
          const uint64_t rate = TRY(sphere::within("--rate", parse_size(rate_)));
          const Json found = TRY(run_on_store(store_, {{"command", "scrub"}, {"rate", rate}}));
          TRY(print_result(json_ ? to_text(found, 2) + '\n' : scrub_text(found)));
          if (found.at("state") == "ok") return {};
          return fail(Fault::kDamaged, "{}: is damaged; {}", store_, scrub_advice(found));
        })
        ->add_option("--rate", rate_,
                     "The most to read in a second, such as 50m (default no limit)");
  }

  CLI::App app_{"A thin, log-structured virtual disk with snapshots", "logstorfs"};
  std::function<Status()> action_;

  CreateArguments create_;
  MountArguments mount_;
  std::string store_;
  std::string folder_;
  std::string name_;
  std::string rate_ = "0";
  std::string gc_mode_ = "full";
  std::vector<std::string> names_;
  std::optional<std::string> label_;
  bool json_ = false;
  bool discard_ = false;
};

}  // namespace

int run_logstorfs(std::vector<std::string> arguments) {
  return CommandLine().run(std::move(arguments));
}

}  // namespace logstor::cli
