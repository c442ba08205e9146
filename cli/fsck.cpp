#include <spdlog/spdlog.h>

#include "cli/commands/open_store.h"
#include "cli/control/channel.h"
#include "cli/programs.h"
#include "cli/system/mounts.h"
#include "cli/terminal/program.h"
#include "cli/terminal/progress_bar.h"
#include "core/check/checker.h"
#include "core/config/sizes.h"

namespace logstor::cli {
namespace {

// As in fsck(8).
enum ExitCode { kClean = 0, kCorrected = 1, kErrorsLeft = 4, kCouldNotRun = 8, kUsage = 16 };

struct Arguments {
  std::string config;
  bool no_changes = false;
  bool verify_data = false;
  bool json = false;
};

struct Verdict {
  CheckReport report;
  bool replayed_log = false;
  uint64_t pages_repaired = 0;

  ExitCode code() const {
    if (report.findings.count() != 0) return kErrorsLeft;
    return pages_repaired != 0 ? kCorrected : kClean;
  }
  const char* word() const {
    return code() == kClean ? "clean" : code() == kCorrected ? "corrected" : "damaged";
  }
};

Result<Verdict> examine(const Arguments& arguments) {
  Verdict verdict;
  auto opened = open_store(TRY(real_path(arguments.config)),
                           arguments.no_changes ? Purpose::kInspect : Purpose::kChange);
  if (opened.failed_with(Fault::kDamaged)) {
    verdict.report.findings.expect(opened);
    return verdict;
  }
  const std::unique_ptr<Engine> engine = TRY(std::move(opened));
  sphere::Store& store = engine->store();
  ProgressBar bar;
  Result<CheckReport> report = check(*engine, {arguments.verify_data, bar.callback()});
  // A page with one bad copy is rewritten once it has been read.
  const uint64_t healed = store.journal().cache().counters().healed - store.recovery().pages_healed;
  if (!store.read_only()) TRY(store.close());

  verdict.report = TRY(std::move(report));
  verdict.replayed_log = !store.recovery().was_clean;
  if (!store.read_only()) {
    verdict.pages_repaired = healed;
  } else if (healed != 0) {
    verdict.report.findings.add("{} metadata pages have one bad copy; -p repairs them", healed);
  }
  return verdict;
}

std::string as_json(const Verdict& verdict) {
  const CheckReport& report = verdict.report;
  return to_text({{"state", verdict.word()},
                  {"log_replayed", verdict.replayed_log},
                  {"pages_repaired", verdict.pages_repaired},
                  {"error_count", report.findings.count()},
                  {"errors", report.findings.messages()},
                  {"snapshots", report.snapshots},
                  {"namespaces", report.namespaces},
                  {"objects", report.census.objects},
                  {"data_bytes", report.live_sectors * kBlockSize}},
                 2) +
         '\n';
}

std::string as_text(const Verdict& verdict, const Arguments& arguments) {
  const CheckReport& report = verdict.report;
  std::string text;
  if (verdict.replayed_log) {
    text += arguments.no_changes ? "Replayed the log in memory.\n" : "Replayed the log.\n";
  }
  if (verdict.pages_repaired != 0) {
    text += fmt::format("Repaired {} metadata pages from their twins.\n", verdict.pages_repaired);
  }
  for (const std::string& message : report.findings.messages()) text += message + '\n';
  if (verdict.code() == kErrorsLeft) {
    return text +
           fmt::format("{}: damaged; errors left: {}\n", arguments.config, report.findings.count());
  }
  return text + fmt::format("{}: {}; snapshots: {}, data: {}\n", arguments.config, verdict.word(),
                            report.snapshots, describe_size(report.live_sectors * kBlockSize));
}

}  // namespace

int run_fsck(std::vector<std::string> arguments) {
  Arguments parsed;
  CLI::App app("Replay the log of a logstorfs store, and check the store", "logstorfs-fsck");
  app.footer("Exit codes: 0 clean, 1 corrected, 4 errors left, 8 could not run, 16 usage.");
  app.add_option("CONFIG", parsed.config, "The config file of a store that is not mounted")
      ->required();
  CLI::Option* inspect = app.add_flag("-n", parsed.no_changes, "Check, and write nothing");
  CLI::Option* preen = app.add_flag("-p,-a")
                           ->description("Replay the log and make safe repairs (the default)")
                           ->excludes(inspect);
  app.add_flag("-y")
      ->description("Make every repair that this version can")
      ->excludes(inspect)
      ->excludes(preen);
  app.add_flag("-f")->description("Accepted for fsck(8): the store is always checked");
  app.add_flag("--verify-data", parsed.verify_data,
               "Also read every block and verify its checksum");
  app.add_flag("--json", parsed.json, "Print the result as JSON");
  if (const std::optional<int> code = start_program(app, std::move(arguments), kUsage))
    return *code;

  const Result<Verdict> verdict = examine(parsed);
  const Status printed =
      verdict ? print_result(parsed.json ? as_json(*verdict) : as_text(*verdict, parsed))
              : Failure(verdict.error());
  if (printed) return verdict->code();
  spdlog::error("{}", printed.error().message);
  return kCouldNotRun;
}

}  // namespace logstor::cli
