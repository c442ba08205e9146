// Checks a whole store: objects and reference counts, the snapshot tree, the namespaces, and
// forward maps against inverse maps and bitmaps. It changes nothing, and its memory follows the
// cache. The runtime must have no threads and nothing pending.
#pragma once

#include "core/runtime/runtime.h"
#include "store/check/heap_check.h"

namespace logstor {

struct CheckOptions {
  bool verify_data = false;
  Progress progress{};
};

struct CheckReport {
  sphere::Findings findings;
  sphere::HeapCensus census;
  uint64_t snapshots = 0;
  uint64_t namespaces = 0;
  uint64_t live_sectors = 0;
};

// Fails only if `progress` does. All else is a finding.
Result<CheckReport> check(Runtime& runtime, const CheckOptions& options);

}  // namespace logstor
