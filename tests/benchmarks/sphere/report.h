// Prints the benchmark's report: each store's median over the rounds, the ratios between Sphere and
// the other stores, and whether the bulk load met its targets. Single-threaded.
#pragma once

#include "tests/benchmarks/sphere/contenders.h"

namespace bench {

struct Results {
  std::string_view name;
  std::vector<Figures> rounds{};
};

// Sphere's results come first, and its peers' are compared with them.
void print_report(const Workload& work, const std::vector<Results>& results);

}  // namespace bench
