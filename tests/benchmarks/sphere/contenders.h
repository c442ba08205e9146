// The three stores that the benchmark compares: Sphere, LMDB and SQLite. Each measure_ function
// runs all experiments once on the calling thread, in an empty directory, and returns the
// measurements. It throws if the store fails or gives a wrong answer.
#pragma once

#include <filesystem>
#include <optional>

#include "tests/benchmarks/sphere/workload.h"

namespace bench {

struct Setting {
  std::filesystem::path directory;
  uint64_t cache_size;  // LMDB and SQLite also read through a map of the host's cache.
  uint64_t capacity;    // Ample for the workload.
  bool load_only;       // Leaves the other figures zero, and checks just the tree's first part.
};

// Times are in seconds.
struct Figures {
  double load;
  std::optional<double> load_log_bytes;  // Unset for a store that loads without a log.
  double file_bytes;
  double cold_traversal;
  double hot_traversal;
  double cold_look_ups;
  double hot_look_ups;
  double update;
  double small_commit;
};

Figures measure_sphere(const Workload& work, const Setting& setting);
Figures measure_lmdb(const Workload& work, const Setting& setting);
Figures measure_sqlite(const Workload& work, const Setting& setting);

}  // namespace bench
