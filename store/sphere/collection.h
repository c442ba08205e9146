// The argument and the result of Store::collect(), which runs the global garbage collector. Marking
// finds the objects that neither the root nor a handle reaches. Sweeping reclaims their space, one
// partition (block of objects) at a time. These are plain values.
#pragma once

#include <cstdint>

namespace sphere {

enum class Collection {
  kFull,       // Marks, and then sweeps.
  kMarkOnly,   // Marks and breaks garbage cycles. The background collector sweeps later.
  kSweepOnly,  // Sweeps without marking, so it misses cycles that span partitions.
  kDryRun,     // Marks and counts, but changes nothing. Works on a read-only store.
};

// Objects are counted as they are stored, so a large object counts once for each of the pieces, of
// about 4 KiB, that hold it. Marking fills in the live and garbage figures. Sweeping fills in
// `reclaimed_objects`. Both set `partitions`.
struct CollectionReport {
  uint64_t partitions = 0;
  uint64_t live_objects = 0;
  uint64_t live_bytes = 0;
  uint64_t garbage_objects = 0;
  uint64_t garbage_bytes = 0;
  uint64_t reclaimed_objects = 0;
};

}  // namespace sphere
