#include "core/check/repair/fsck.h"

#include <spdlog/spdlog.h>

#include "cli/commands/open_store.h"
#include "cli/control/channel.h"
#include "cli/programs.h"
#include "cli/system/mounts.h"
#include "cli/terminal/program.h"
#include "cli/terminal/progress_bar.h"
#include "core/base/sizes.h"
#include "core/base/text.h"
#include "core/check/dump.h"
#include "store/base/threads.h"
#include "store/config/machine_host.h"

namespace logstor::cli {
namespace {

// As in fsck(8).
enum ExitCode { kClean = 0, kCorrected = 1, kErrorsLeft = 4, kCouldNotRun = 8, kUsage = 16 };

struct Arguments {
  std::string config;
  FsckMode mode = FsckMode::kPreen;
  bool verify_data = false;
  bool json = false;
  bool takeover = false;
  std::string dump;
};

ExitCode code_of(const FsckReport& report) {
  if (report.check.findings.count() != 0) return kErrorsLeft;
  return report.rebuilt || report.copies_repaired != 0 ? kCorrected : kClean;
}

const char* state_of(const FsckReport& report) {
  const ExitCode code = code_of(report);
  return code == kClean ? "clean" : code == kCorrected ? "corrected" : "damaged";
}

std::string as_json(const FsckReport& report) {
  const CheckReport& check = report.check;
  return to_text({{"state", state_of(report)},
                  {"log_replayed", report.replayed_log},
                  {"pages_repaired", report.copies_repaired},
                  {"rebuilt", report.rebuilt},
                  {"loss_count", report.losses.count()},
                  {"losses", describe(report.losses)},
                  {"error_count", check.findings.count()},
                  {"errors", check.findings.messages()},
                  {"snapshots", check.snapshots},
                  {"namespaces", check.namespaces},
                  {"objects", check.census.objects},
                  {"data_bytes", check.live_sectors * kBlockSize}},
                 2) +
         '\n';
}

std::string as_text(const FsckReport& report, const Arguments& arguments) {
  const CheckReport& check = report.check;
  std::string text;
  if (report.replayed_log) {
    const bool in_memory = arguments.mode == FsckMode::kInspect || code_of(report) == kErrorsLeft;
    text += in_memory ? "Replayed the log in memory.\n" : "Replayed the log.\n";
  }
  if (report.copies_repaired != 0) {
    text += fmt::format("Repaired {} pages, labels or root blocks from their twins.\n",
                        report.copies_repaired);
  }
  if (report.rebuilt) {
    text += report.losses.count() == 0 ? "Rebuilt the metadata, and lost nothing.\n"
                                       : "Rebuilt the metadata, and lost only what is listed.\n";
  }
  for (const std::string& message : check.findings.messages())
    text += harmless_line(message) + '\n';
  if (code_of(report) != kErrorsLeft) {
    return text + fmt::format("{}: {}; snapshots: {}, data: {}\n", harmless_line(arguments.config),
                              state_of(report), check.snapshots,
                              describe_size(check.live_sectors * kBlockSize));
  }
  if (check.findings.has_losses() && arguments.mode != FsckMode::kSalvage) {
    text +=
        "With -y, it gives up what cannot be read, and lists that. Copy the store's files first.\n";
  } else if (arguments.mode == FsckMode::kSalvage) {
    text += "Unless a line above names a remedy, copy out what can be read, or restore a backup.\n";
  }
  return text + fmt::format("{}: damaged; errors left: {}\n", harmless_line(arguments.config),
                            check.findings.count());
}

Result<ExitCode> examine(const Config& config, const Arguments& arguments) {
  ProgressBar bar;
  FsckOptions options{arguments.mode, arguments.verify_data, config.initial_size, bar.callback()};
  // A repair must not stop halfway because its output is closed. So errors are ignored here, and
  // printing the final result reports them.
  std::ignore = std::signal(SIGPIPE, SIG_IGN);
  const auto tell = [&](const std::string& line) {
    bar.clear();
    if (arguments.json) return spdlog::info("{}", line);
    std::ignore = print_result(harmless_line(line) + '\n');
  };
  options.on_note = [&](const std::string& note) { tell("Found: " + note); };
  options.on_loss = [&](const Damage& loss) { tell("Lost: " + loss.text()); };
  sphere::MachineHost host(config.ceph);
  const FsckReport report = TRY(fsck(host, config.store, options));
  bar.clear();
  TRY(print_result(arguments.json ? as_json(report) : as_text(report, arguments)));
  return code_of(report);
}

Result<ExitCode> examine_or_dump(Config config, const Arguments& arguments) {
  if (arguments.takeover) {
    config.store.takeover = sphere::Takeover::kAlways;
  } else if (arguments.dump.empty() && arguments.mode != FsckMode::kInspect &&
             !config.store.read_only) {
    config.store.takeover = sphere::Takeover::kIfDead;
  }
  if (arguments.dump.empty()) return examine(config, arguments);
  sphere::MachineHost host(config.ceph);
  const auto dump = arguments.dump == "log" ? dump_log : dump_structures;
  TRY(dump(host, config.store,
           [](const std::string& line) { return print_result(harmless_line(line) + '\n'); }));
  return kClean;
}

Result<ExitCode> run(const Arguments& arguments) {
  const std::string path = TRY(real_path(arguments.config));
  const Config config = TRY(load_unmounted_config(path));
  Result<ExitCode> code = examine_or_dump(config, arguments);
  if (!code) name_lock_holder(code.error(), path, config);
  return code;
}

}  // namespace

int run_fsck(const std::vector<std::string>& arguments) {
  Arguments parsed;
  CLI::App app("Replay the log of a logstorfs store, and check and repair the store",
               "logstorfs-fsck");
  app.footer("Exit codes: 0 clean, 1 corrected, 4 errors left, 8 could not run, 16 usage.");
  app.add_option("CONFIG", parsed.config, "The config file of a store that is not mounted")
      ->required();
  CLI::App* modes = app.add_option_group("Modes")->require_option(0, 1);
  const auto add_mode = [&](const char* flag, FsckMode mode, const char* help) {
    modes->add_flag_callback(
        flag, [&parsed, mode] { parsed.mode = mode; }, help);
  };
  add_mode("-n", FsckMode::kInspect, "Check, and write nothing");
  add_mode("-p,-a", FsckMode::kPreen,
           "Replay the log and make the repairs that lose nothing (the default)");
  add_mode("-y", FsckMode::kSalvage, "Also give up what cannot be read, and list it");
  modes->add_option("--dump", parsed.dump, "Print this for a bug report, without data or names")
      ->check(CLI::IsMember({"log", "structures"}));
  app.add_flag("-f")->description("Accepted for fsck(8): the store is always checked");
  app.add_flag("--verify-data", parsed.verify_data,
               "Also read every block and verify its checksum");
  app.add_flag("--takeover", parsed.takeover, "Fence the host that has the store open on Ceph");
  app.add_flag("--json", parsed.json, "Print the result as JSON");
  if (const std::optional<int> code = start_program(app, arguments, kUsage)) return *code;

  const Result<ExitCode> code = sphere::catching([&] { return run(parsed); });
  if (!code) report_failure(code.error(), arguments);
  return code.value_or(kCouldNotRun);
}

}  // namespace logstor::cli
