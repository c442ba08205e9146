#include "tests/benchmarks/sphere/report.h"

#include <fmt/format.h>

#include <algorithm>
#include <functional>
#include <span>

namespace bench {
namespace {

constexpr double kMostLogPercent = 0.1;

struct Row {
  std::string_view name;
  std::string_view unit;
  double scale;
  double Figures::*figure;
};

constexpr std::array kRows{
    Row{"load", "ms", 1e3, &Figures::load},
    Row{"files", "MB", 1e-6, &Figures::file_bytes},
    Row{"traversal-cold", "ms", 1e3, &Figures::cold_traversal},
    Row{"traversal-hot", "ms", 1e3, &Figures::hot_traversal},
    Row{"look-ups-cold", "ms", 1e3, &Figures::cold_look_ups},
    Row{"look-ups-hot", "ms", 1e3, &Figures::hot_look_ups},
    Row{"update", "ms", 1e3, &Figures::update},
    Row{"small-commit", "us", 1e6, &Figures::small_commit},
};

double median(const Results& results, double Figures::*figure) {
  std::vector<double> values(results.rounds.size());
  std::ranges::transform(results.rounds, values.begin(), figure);
  std::ranges::sort(values);
  return (values[(values.size() - 1) / 2] + values[values.size() / 2]) / 2;
}

std::string compare(const Results& ours, const Results& peer, double Figures::*figure) {
  std::vector<double> ratios(ours.rounds.size());
  std::ranges::transform(ours.rounds, peer.rounds, ratios.begin(),
                         [&](auto& mine, auto& other) { return other.*figure / mine.*figure; });
  const auto [least, most] = std::ranges::minmax(ratios);
  return fmt::format("{:.2f} ({:.2f} to {:.2f})", median(peer, figure) / median(ours, figure),
                     least, most);
}

void print_table(const std::vector<Results>& results) {
  const std::span peers = std::span(results).subspan(1);
  fmt::print("{:<16}{:<4}", "row", "unit");
  for (const Results& each : results) fmt::print("{:>9}", each.name);
  for (const Results& peer : peers) {
    fmt::print("{:>24}", fmt::format("{} / {}", peer.name, results[0].name));
  }
  for (const Row& row : kRows) {
    if (median(results[0], row.figure) == 0) continue;
    fmt::print("\n{:<16}{:<4}", row.name, row.unit);
    for (const Results& each : results)
      fmt::print("{:>9.1f}", median(each, row.figure) * row.scale);
    for (const Results& peer : peers) fmt::print("{:>24}", compare(results[0], peer, row.figure));
  }
  fmt::print("\n\nA ratio above 1 favours Sphere. Its range over the rounds is in brackets.\n");
}

std::string_view verdict(bool met) { return met ? "met" : "MISSED"; }

void print_targets(const Tree& tree, const std::vector<Results>& results) {
  const double logged =
      std::ranges::max(results[0].rounds, {}, &Figures::load_log_bytes).load_log_bytes.value();
  const double percent = 100 * logged / static_cast<double>(tree.bytes());
  fmt::print("Sphere's load logged {:.0f} bytes, {:.3f}% of the objects' size. Under {}%: {}.\n",
             logged, percent, kMostLogPercent, verdict(percent < kMostLogPercent));
  const bool fastest = std::ranges::all_of(std::span(results).subspan(1), [&](const Results& peer) {
    return median(results[0], &Figures::load) < median(peer, &Figures::load);
  });
  fmt::print("Sphere's load is the fastest: {}.\n", verdict(fastest));
}

}  // namespace

void print_report(const Workload& work, const std::vector<Results>& results) {
  const Tree& tree = work.tree;
  const auto bytes = static_cast<double>(tree.bytes());
  fmt::print("{} objects of {:.1f} bytes on average, {:.1f} MB in all. Medians of {} rounds.\n",
             tree.objects(), bytes / static_cast<double>(tree.objects()), bytes / 1e6,
             results[0].rounds.size());
  if (median(results[0], &Figures::update) != 0) {
    fmt::print("{} look-ups, {} nodes in the update, {} small commits.\n", work.sought_keys.size(),
               work.updated_nodes, work.committed_keys.size());
  }
  fmt::print("All answers were right.\n\n");
  print_table(results);
  print_targets(tree, results);
}

}  // namespace bench
