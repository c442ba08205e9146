// The step of a repair that rebuilds the structures which locate partitions (blocks of objects):
// the anchor page, the directory of tables, the partition tables and the block bitmaps. If one of
// their pages is lost, the repair finds the blocks that the page pointed to by scanning, since each
// page's header names its owner. It also runs repair_partition() on each partition of objects.
// Single-threaded: nothing else may use the store.
#pragma once

#include "store/object/heap.h"
#include "store/repair/repair_pages.h"

namespace sphere {

// The page cache must have no dirty pages at the call. Afterwards the heap can be loaded, and every
// partition of objects is readable and has a nonzero garbage estimate, so that the collector will
// visit it. All zones (partitions of raw data) are dropped from the tables, and their blocks are
// free in the bitmaps.
//
// Fails with kDamaged if it would have to discard something and `repair.may_lose` is false. Fails
// with kIo if a table page becomes unreadable meanwhile. Passes on a failure of `repair.progress`,
// and the errors of RepairPages: mainly kIo for a failed write, and kDamaged for a page that is
// newer than the log. A failure leaves the work half done, and the repair can be run again.
Status repair_layout(const Heap& heap, DuplicatedPages& page_copies, const RepairPages& pages,
                     const Repair& repair);

}  // namespace sphere
