// The consistency check of the object store. It compares the block bitmaps, the partition tables,
// each partition's indirectory (table of objects) and the reference counts with each other. It
// changes nothing and takes no partition locks, so nothing else may run on the store meanwhile.
#pragma once

#include "store/check/findings.h"
#include "store/object/heap.h"

namespace sphere {

struct HeapCensus {
  uint64_t objects = 0;  // Live objects only.
  uint64_t garbage = 0;  // Objects that the collector has yet to reclaim.
};

// Adds each problem, including each read error, to `findings`. Returns how many live and garbage
// objects it found. If a partition cannot be read, its objects are left out and no reference counts
// are checked. Fails only if `progress` does.
Result<HeapCensus> check_heap(Heap& heap, Findings& findings, const Progress& progress = {});

}  // namespace sphere
