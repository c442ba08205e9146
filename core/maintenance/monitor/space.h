// How much room an open store has, in itself and on the filesystems under it. Thread-safe.
#pragma once

#include "core/base/store_types.h"

namespace logstor {

class Runtime;

struct Space {
  uint64_t capacity_bytes;
  uint64_t data_bytes;      // Live blocks of all images and files, and those waiting for a commit.
  uint64_t metadata_bytes;  // Basic blocks that are neither zones nor free.
  uint64_t stale_bytes;     // Inside zones, and ready to be refilled.
  uint64_t free_bytes;      // What writes can still have. A reserve lets a full store make room.

  uint64_t used_bytes() const { return data_bytes + metadata_bytes; }
};

Space measure_space(Runtime& runtime);

// A filesystem that has some of the segments.
struct HostSpace {
  std::string path;           // Of the first of them.
  uint64_t free_bytes = 0;    // Of the filesystem.
  uint64_t held_bytes = 0;    // What the segments take of it,
  uint64_t growth_bytes = 0;  // and how much more they may come to take.

  uint64_t out_of_reach() const { return growth_bytes - std::min(growth_bytes, free_bytes); }
};

// Leaves out the segments that are not files of this machine. These two leave out `without`.
std::vector<HostSpace> measure_hosts(const sphere::Store& store,
                                     std::optional<sphere::SegmentId> without = {});
// At most how many bytes of free basic blocks have room, or could get it, where the segments lie.
uint64_t space_on_hosts(sphere::Store& store, std::optional<sphere::SegmentId> without = {});
// The store's free bytes, as far as the filesystems under it have room for them.
uint64_t reachable_free_bytes(const Space& space, const sphere::Store& store);

// The data that only snapshots and clones hold. It reads the record of every file.
Result<uint64_t> measure_snapshot_bytes(Runtime& runtime, const Progress& progress);

}  // namespace logstor
