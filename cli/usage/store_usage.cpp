// The subcommands that work on a store as a whole.
#include "cli/usage/command_line.h"
#include "core/base/sizes.h"
#include "fuse/session/mount_options.h"
#include "store/segment/geometry.h"

namespace logstor::cli {
namespace {

void add_create(CommandLine& line) {
  CLI::App* command =
      line.add(line.app, "create", "Create a store, and its config file if there is none",
               [&line] { return create(line.create); });
  command->add_option("CONFIG", line.create.config, "The config file")->required();
  command->add_option("--size", line.create.size, "The size of disk.img (default 1t)");
  command->add_option("--capacity", line.create.capacity, "The most space to use (default 16g)");
}

void add_mount(CommandLine& line) {
  CLI::App* command = line.add(line.app, "mount", "Mount a store, recovering it if needed",
                               [&line] { return mount(line.mount); });
  command->add_option("CONFIG", line.mount.config, "The config file")->required();
  command->add_option("DIR", line.mount.directory, "The folder to mount on")->required();
  command->add_flag("-f,--foreground", line.mount.foreground, "Stay in the foreground");
  command->add_option("-o", line.mount.options, "Mount options, such as ro, allow_root or wait=60")
      ->allow_extra_args(false);
  command->add_flag("--takeover", line.mount.takeover,
                    "Fence the host that has the store open on Ceph");
  command
      ->add_option("--wait", line.mount.wait_seconds, "Seconds to wait for its lock (default 10)")
      ->check(CLI::Range(0U, mounted::kMostWaitSeconds));

  command = line.add(line.app, "unmount", "Make everything durable and unmount",
                     [&line] { return unmount(line.store, line.recursive); });
  command->add_option("DIR", line.store, "The mount folder")->required();
  command->add_flag("-R,--recursive", line.recursive,
                    "First unmount the filesystems on its images, and detach their loop devices");
}

void add_status(CommandLine& line) {
  CLI::App* command =
      line.add_on_store(line.app, "status", "Show sizes, space, health and counters", [&line] {
        if (line.watching) return watch(line.store, line.interval, line.count, line.json);
        if (line.prometheus) return print_metrics(line.store);
        return line.run_and_print({{"command", "status"}, {"thorough", false}}, status_text);
      });
  CLI::Option* watching = command->add_flag("--watch", line.watching, "Show live rates");
  command->add_flag("--prometheus", line.prometheus, "Print metrics for Prometheus")
      ->excludes("--json", watching);
  const auto is_interval = [](const std::string& text) -> std::string {
    double seconds = 0;
    const bool fits =
        CLI::detail::lexical_cast(text, seconds) && seconds >= 0.1 && seconds <= 86400;
    return fits ? "" : "must be from 0.1 to 86400";
  };
  command->add_option("--interval", line.interval, "Seconds between two lines (default 1)")
      ->check(is_interval)
      ->needs(watching);
  command->add_option("--count", line.count, "Stop after so many lines")
      ->check(CLI::Range(1, INT32_MAX))
      ->needs(watching);
}

void add_segments(CommandLine& line) {
  CLI::App& group = *line.app.add_subcommand("segment", "Grow or shrink the store");
  group.require_subcommand(1);
  CLI::App* command =
      line.add_on_store(group, "add", "Add a segment, and print its id", [&line]() -> Status {
        return line.run_and_print(TRY(segment_request(line.store, line.name, line.size)),
                                  CommandLine::number_at("id"));
      });
  command->add_option("PATH", line.name, "A new file, a block device, or rbd:POOL/IMAGE")
      ->required();
  command->add_option("SIZE", line.size,
                      "The most space to use (default 16g, or all of a device or an image)");

  line.add_on_store(group, "remove", "Move everything off a segment, and delete it",
                    [&line] {
                      return line.run_and_print(
                          {{"command", "segment-remove"}, {"id", line.segment}}, removal_text);
                    })
      ->add_option("ID", line.segment, "Its id, as status shows it")
      ->check(CLI::Range(size_t{0}, sphere::kMaxSegments - 1))
      ->required();
}

void add_objects(CommandLine& line) {
  CLI::App& group = *line.app.add_subcommand("objects", "Work on the namespaces in objects/");
  group.require_subcommand(1);
  CLI::App* command = line.add_on_store(
      group, "import", "Load a folder tree in one transaction", [&line]() -> Status {
        return line.run_and_print(TRY(import_request(line.store, line.directory, line.name)),
                                  [](const Json& space) { return namespace_text(space) + '\n'; });
      });
  command->add_option("DIR", line.directory, "The folder to load")->required();
  command->add_option("NAMESPACE", line.name, "A namespace that is new, or empty")->required();
}

void add_gc(CommandLine& line) {
  CLI::App* command =
      line.add_on_store(line.app, "gc", "Collect the objects that nothing leads to", [&line] {
        return line.run_and_print({{"command", "gc"}, {"mode", line.gc_mode}}, collection_text);
      });
  CLI::App* modes = command->add_option_group("Modes")->require_option(0, 1);
  const auto add_mode = [&](const std::string& mode, const char* help) {
    modes->add_flag_callback(
        "--" + mode, [&line, mode] { line.gc_mode = mode; }, help);
  };
  add_mode("mark-only", "Find the garbage, and leave it to be reclaimed in the background");
  add_mode("sweep-only", "Reclaim only the garbage that needs no marking");
  add_mode("dry-run", "Count the garbage, and change nothing");
}

void add_compact(CommandLine& line) {
  line.add_on_store(
      line.app, "compact", "Put blocks in order, and give unused space to the host",
      [&line]() -> Status {
        const Json done = TRY(run_on_store(line.store, {{"command", "compact"}}));
        TRY(line.print(done, compaction_text));
        if (done.at("state") == "ok") return {};
        return fail(
            Fault::kDamaged,
            "{}: has damaged blocks, which stay where they are; `logstorfs scrub` lists them",
            line.store);
      });
}

void add_scrub(CommandLine& line) {
  line.add_on_store(
          line.app, "scrub", "Verify every block and page, heal what has a twin, list the rest",
          [&line]() -> Status {
            const uint64_t rate = TRY(sphere::within("--rate", parse_size(line.rate)));
            const Json found =
                TRY(run_on_store(line.store, {{"command", "scrub"}, {"rate", rate}}));
            TRY(line.print(found, scrub_text));
            if (found.at("state") == "ok") return {};
            return fail(Fault::kDamaged, "{}: is damaged; {}", line.store, scrub_advice(found));
          })
      ->add_option("--rate", line.rate,
                   "The most to read in a second, such as 50m (default no limit)");
}

void add_upgrade(CommandLine& line) {
  line.add_on_store(line.app, "upgrade", "Turn on the format features of this release, for good",
                    [&line] {
                      return line.run_and_print({{"command", "upgrade"}}, upgrade_text);
                    });
}

}  // namespace

void add_mount_commands(CommandLine& line) {
  add_create(line);
  add_mount(line);
  add_status(line);
}

void add_upkeep_commands(CommandLine& line) {
  add_objects(line);
  add_gc(line);
  add_scrub(line);
  add_compact(line);
  add_segments(line);
  add_upgrade(line);
}

}  // namespace logstor::cli
