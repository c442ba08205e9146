// Runs the experiments of Sphere's thesis on Sphere, LMDB and SQLite, in interleaved rounds.
#include <fmt/format.h>

#include <CLI/CLI.hpp>

#include "tests/benchmarks/sphere/machine.h"
#include "tests/benchmarks/sphere/report.h"

namespace bench {
namespace {

struct Contender {
  std::string_view name;
  Figures (*measure)(const Workload& work, const Setting& setting);
};

constexpr std::array kContenders{Contender{"Sphere", measure_sphere},
                                 Contender{"LMDB", measure_lmdb},
                                 Contender{"SQLite", measure_sqlite}};

struct Arguments {
  uint64_t objects = 5'000'000;
  size_t rounds = 5;
  uint64_t cache_mib = 1024;
  std::string parent = "/var/tmp";
  bool load_only = false;
};

int fail(const std::exception& error) {
  fmt::print(stderr, "sphere-bench: {}\n", error.what());
  return EXIT_FAILURE;
}

int measure(const Arguments& arguments, const std::filesystem::path& directory) try {
  const Workload work = Workload::generate(arguments.objects);
  const uint64_t gibibytes = 1 + (work.tree.bytes() * 8 >> 30);
  const Setting setting{directory, arguments.cache_mib << 20, gibibytes << 30, arguments.load_only};
  keep_memory_warm(16 * work.tree.bytes());

  std::vector<Results> results;
  results.reserve(kContenders.size());
  for (const Contender& each : kContenders) results.push_back({each.name});
  for (size_t round = 0; round < arguments.rounds; ++round) {
    for (size_t turn = 0; turn < kContenders.size(); ++turn) {
      const size_t index = (round + turn) % kContenders.size();
      fmt::print(stderr, "round {} of {}: {}\n", round + 1, arguments.rounds, results[index].name);
      start_afresh(directory);
      results[index].rounds.push_back(kContenders[index].measure(work, setting));
    }
  }
  print_report(work, results);
  return EXIT_SUCCESS;
} catch (const std::exception& error) {
  return fail(error);
}

}  // namespace
}  // namespace bench

int main(int argc, char** argv) try {
  bench::Arguments arguments;
  CLI::App app("Runs the experiments of Sphere's thesis on Sphere, LMDB and SQLite.");
  app.option_defaults()->always_capture_default();
  app.add_option("--objects", arguments.objects, "How many to load")
      ->check(CLI::Range(1'000, 1'000'000'000));
  app.add_option("--rounds", arguments.rounds, "How often to measure each store")
      ->check(CLI::Range(1, 1'000));
  app.add_option("--cache", arguments.cache_mib, "Sphere's and SQLite's cache, in MiB")
      ->check(CLI::Range(1, 1 << 20));
  app.add_option("--dir", arguments.parent, "A folder on the disk to measure")
      ->check(CLI::ExistingDirectory);
  app.add_flag("--load-only", arguments.load_only, "Skip the other experiments");
  CLI11_PARSE(app, argc, argv);
  return bench::run_in_scratch_directory(
      arguments.parent,
      [&](const std::filesystem::path& directory) { return bench::measure(arguments, directory); });
} catch (const std::exception& error) {
  return bench::fail(error);
}
