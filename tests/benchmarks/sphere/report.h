// Prints medians, their ratios, and whether the load met its targets.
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
