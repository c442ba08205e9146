// What the global collector is asked, and what it reports.
#pragma once

#include <cstdint>

namespace sphere {

enum class Collection {
  kFull,       // Marks, and then sweeps.
  kMarkOnly,   // Breaks up the garbage, and leaves it to the partition collector.
  kSweepOnly,  // Runs the partition collector on every partition.
  kDryRun,     // Only counts.
};

// Objects are counted as they are stored, so a large one is several. A sweep counts only the last.
struct CollectionReport {
  uint64_t partitions = 0;
  uint64_t live_objects = 0;
  uint64_t live_bytes = 0;
  uint64_t garbage_objects = 0;
  uint64_t garbage_bytes = 0;
  uint64_t reclaimed_objects = 0;
};

}  // namespace sphere
