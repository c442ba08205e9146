// Cross-checks bitmaps, the partition table, indirectories and reference counts. It changes
// nothing, and nothing else may run meanwhile.
#pragma once

#include "store/check/findings.h"
#include "store/object/heap.h"

namespace sphere {

struct HeapCensus {
  uint64_t objects = 0;
  uint64_t garbage = 0;  // Objects that the collector has yet to reclaim.
};

// Fails only if `progress` does.
Result<HeapCensus> check_heap(Heap& heap, Findings& findings, const Progress& progress = {});

}  // namespace sphere
