// Checks the consistency of a whole store, for fsck: the objects and their reference counts, the
// snapshot tree, the namespaces, and the data sectors. For the sectors, it compares the forward
// maps (block address to sector) with what each zone (group of data sectors) records: which sectors
// are live, and for which addresses. The check changes nothing. Beyond the page cache it needs
// little memory, such as one bit for each basic block.
//
// The check needs the store to itself and does not take the commit lock or the map lock. So the
// runtime must have no background threads, no other users and no uncommitted changes.
#pragma once

#include "core/runtime/runtime.h"
#include "store/check/heap_check.h"

namespace logstor {

struct CheckOptions {
  // Also reads every data block and verifies its checksum.
  bool verify_data = false;
  Progress progress{};
};

struct CheckReport {
  sphere::Findings findings;
  sphere::HeapCensus census;  // Counts of the stored objects.
  uint64_t snapshots = 0;
  uint64_t namespaces = 0;
  uint64_t live_sectors = 0;
};

// Fails only if `options.progress` does. Damage and read errors go into the report's `findings`.
Result<CheckReport> check(Runtime& runtime, const CheckOptions& options);

}  // namespace logstor
