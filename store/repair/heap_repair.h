// The object store's part of a repair. It replays the log, rebuilds the partition tables and
// bitmaps, replaces references to lost objects with kLostPid (and a lost root with null), corrects
// the reference counts, and takes a checkpoint. Single-threaded: nothing else may use the store.
#pragma once

#include "store/journal/recovery.h"
#include "store/object/heap.h"
#include "store/repair/repair.h"

namespace sphere {

// Call it after analyse_for_repair(), in place of Recovery::run() and Heap::load(). It allocates no
// block and no object. Afterwards all zones (basic blocks of raw data) are gone from the tables,
// and their blocks count as free. Fails with kDamaged if it would have to discard something and
// `repair.may_lose` is false. Fails with kUnsupported if the store has a kind of object that the
// options do not define. Passes on a failure of `repair.progress`, and the errors of the pages and
// the log, such as kIo and kDamaged. A failure leaves the repair half done, and only another repair
// can then open the store.
Status repair_heap(Heap& heap, SegmentSet& segments, DuplicatedPages& page_copies,
                   Recovery& recovery, const Repair& repair);

}  // namespace sphere
