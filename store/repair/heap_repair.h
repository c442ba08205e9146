// The store's own part of a repair, from replaying the log to counting references.
#pragma once

#include "store/journal/recovery.h"
#include "store/object/heap.h"
#include "store/repair/repair.h"

namespace sphere {

// It takes the place of recovery and of loading the heap. It allocates nothing.
Status repair_heap(Heap& heap, SegmentSet& segments, DuplicatedPages& page_copies,
                   Recovery& recovery, const Repair& repair);

}  // namespace sphere
