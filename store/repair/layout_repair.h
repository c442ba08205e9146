// Rebuilds the anchor, the directory, the partition tables and the bitmaps. Where one of their
// pages is lost, what it led to is found again by the owner in each page's header.
#pragma once

#include "store/object/heap.h"
#include "store/repair/repair_pages.h"

namespace sphere {

// Afterwards the heap can be loaded, all its partitions are readable and suspect, and the bitmaps
// have its blocks alone. The cache must be clean at the call.
Status repair_layout(const Heap& heap, DuplicatedPages& page_copies, const RepairPages& pages,
                     const Repair& repair);

}  // namespace sphere
