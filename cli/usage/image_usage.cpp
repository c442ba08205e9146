// The subcommands that work on snapshots, clones and their loop devices.
#include <spdlog/spdlog.h>

#include "cli/usage/command_line.h"
#include "core/config/config.h"
#include "core/images/tree/label.h"

namespace logstor::cli {
namespace {

Status take_snapshot(const CommandLine& line) {
  Json request{{"command", "snapshot-create"}, {"image", line.image}};
  if (line.label) {
    TRY(check_new_label(*line.label));  // Checked here too, as JSON can carry only text.
    request["label"] = *line.label;
  }
  const Json created =
      TRY((line.freeze ? create_frozen_snapshot : run_on_store)(line.store, request));
  return line.print(created, CommandLine::number_at("number"));
}

// Reads the config as it is now, so that a dry run can try out a change before the next mount.
Status prune_by_config(const CommandLine& line) {
  const std::string path = TRY(real_path(line.store));
  const std::optional<Mount> mount = mount_of(path);
  const std::string config = mount ? mount->config : path;
  const Retention keep = TRY(load_config(config)).schedule.keep;
  if (keep == Retention{}) {
    return fail(Fault::kInvalid,
                "{}: keeps every snapshot; add keep_last or the like under [snapshots]", config);
  }
  Json request{{"command", "snapshot-prune"}, {"dry_run", line.dry_run}};
  for (const auto& [key, count] : kRetentionKeys) request[key] = keep.*count;
  return line.run_and_print(request, pruning_text);
}

// Prints what could be listed, and then fails if damage has hidden anything.
Status print_listing(const CommandLine& line, const char* command,
                     const CommandLine::Formatter& as_text) {
  const Json list = TRY(run_on_store(line.store, {{"command", command}}));
  TRY(line.print(list, as_text));
  const Json damage = list.value("damage", Json());  // An older daemon fails instead.
  if (damage.is_null()) return {};
  return fail(Fault::kDamaged,
              "{}: the list is incomplete, and `logstorfs scrub` shows what is damaged: {}",
              line.store, damage.get<std::string>());
}

Status roll_back_image(const CommandLine& line) {
  const Json done = TRY(run_on_store(line.store, {{"command", "rollback"},
                                                  {"snapshot", line.snapshot},
                                                  {"discard", line.discard},
                                                  {"image", line.image}}));
  if (line.snapshot == kLatest && done.value("saved_by_rollback", false)) {
    spdlog::warn(
        "latest was snapshot {}, which an earlier rollback saved, so this has undone that "
        "rollback; to go back further, give a number from `logstorfs snapshot list`",
        to_text(done.at("snapshot")));
  }
  return line.print(done, CommandLine::number_at("saved"));
}

void add_snapshot(CommandLine& line) {
  CLI::App& group = *line.app.add_subcommand("snapshot", "Create, list and delete snapshots");
  group.require_subcommand(1);
  CLI::App* command = line.add_on_store(group, "create", "Take a snapshot and print its number",
                                        [&line] { return take_snapshot(line); });
  command->add_option_function<std::string>(
      "--label", [&line](const std::string& text) { line.label = text; },
      "A name for it, in snapshots/ and in commands");
  command->add_option("--image", line.image, "The clone to take it of (default disk.img)");
  command->add_flag("--freeze", line.freeze, "Freeze the image's mounted filesystems meanwhile");

  command = line.add_on_store(group, "list", "List the snapshots", [&line] {
    return print_listing(line, "snapshot-list", line.as_tree ? snapshot_tree : snapshot_table);
  });
  command->add_flag("--tree", line.as_tree, "Draw the branches");

  command = line.add_on_store(group, "delete", "Delete snapshots", [&line] {
    return line.run_and_print({{"command", "snapshot-delete"}, {"snapshots", line.names}},
                              CommandLine::nothing);
  });
  command->add_option("SNAPSHOT", line.names, "The snapshots to delete")->required();

  command = line.add_on_store(
      group, "prune",
      "Delete the scheduled snapshots that the config does not keep, and print them",
      [&line] { return prune_by_config(line); });
  command->add_flag("--dry-run", line.dry_run, "Only print them");
}

void add_rollback(CommandLine& line) {
  CLI::App* command = line.add_on_store(
      line.app, "rollback",
      "Make the disk equal to a snapshot, and print the snapshot that saves the state it leaves",
      [&line] { return roll_back_image(line); });
  command->add_option("SNAPSHOT", line.snapshot, "The snapshot to return to")->required();
  command->add_option("--image", line.image, "The clone to roll back (default disk.img)");
  command->add_flag("--discard", line.discard, "Do not save the present state first");
}

void add_clone(CommandLine& line) {
  CLI::App& group =
      *line.app.add_subcommand("clone", "Create, list and delete writable copies of snapshots");
  group.require_subcommand(1);
  CLI::App* command = line.add_on_store(
      group, "create", "Make clones/NAME.img from a snapshot", [&line]() -> Status {
        TRY(check_clone_name(clone_name_in(line.name)));
        return line.run_and_print(
            {{"command", "clone-create"}, {"snapshot", line.snapshot}, {"name", line.name}},
            CommandLine::nothing);
      });
  command->add_option("SNAPSHOT", line.snapshot, "What it starts as")->required();
  command->add_option("NAME", line.name, "Its name")->required();

  line.add_on_store(group, "list", "List the clones",
                    [&line] { return print_listing(line, "clone-list", clone_table); });

  command = line.add_on_store(group, "delete", "Delete a clone, and keep its snapshots", [&line] {
    return line.run_and_print({{"command", "clone-delete"}, {"name", line.name}},
                              CommandLine::nothing);
  });
  command->add_option("NAME", line.name, "Its name")->required();
}

void add_sector_size(CLI::App& command, std::optional<unsigned>& size) {
  command
      .add_option_function<unsigned>(
          "--sector-size", [&size](unsigned bytes) { size = bytes; },
          "In bytes (default 4096, or 512 if the image's contents need it)")
      ->check(CLI::IsMember({512U, 1024U, 2048U, 4096U}));
}

void add_attach(CommandLine& line) {
  const auto add_image = [&](CLI::App* command) {
    command->add_option("DIR", line.store, "The mount folder")->required();
    command->add_option("IMAGE", line.image, "A snapshot or a clone (default disk.img)");
    return command;
  };
  CLI::App* command = add_image(
      line.add(line.app, "attach", "Set up a loop device, or update its size, and print it",
               [&line]() -> Status {
                 const std::string device = TRY(attach(line.store, line.image, line.sector_size));
                 return line.print({{"device", device}},
                                   [&](const Json& /*result*/) { return device + '\n'; });
               }));
  command->add_flag("--json", line.json, "Print the result as JSON");
  add_sector_size(*command, line.sector_size);
  add_image(line.add(line.app, "detach", "Release an image's loop device",
                     [&line] { return detach(line.store, line.image); }));
}

void add_browse(CommandLine& line) {
  BrowseArguments& arguments = line.browse;
  CLI::App* command =
      line.add(line.app, "browse", "Mount the filesystem inside a snapshot read-only, until umount",
               [&arguments] { return browse(arguments); });
  command->add_option("DIR", arguments.store, "The mount folder")->required();
  command->add_option("SNAPSHOT", arguments.snapshot, "The snapshot to look into")->required();
  command->add_option("MOUNTPOINT", arguments.directory, "The folder to mount on")->required();
  command->add_option_function<int>(
      "--partition", [&arguments](int number) { arguments.partition = number; },
      "Which one, if several have filesystems");
  add_sector_size(*command, arguments.sector_size);
}

}  // namespace

void add_image_commands(CommandLine& line) {
  add_snapshot(line);
  add_rollback(line);
  add_clone(line);
  add_attach(line);
  add_browse(line);
}

}  // namespace logstor::cli
