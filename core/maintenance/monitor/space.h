// Measures the used and free space of an open store, and of the host filesystems that hold its
// segment files. Segment files are sparse, so a host can fill up before the store does. A segment
// is allocated in basic blocks (usually 1 MiB), and a zone is a basic block that holds data
// sectors.
//
// Thread-safe. The caller holds no lock of the core. Only measure_snapshot_bytes() reads the
// store's metadata, and only it can fail.
#pragma once

#include "core/base/store_types.h"

namespace logstor {

class Runtime;

struct Space {
  uint64_t capacity_bytes;
  uint64_t data_bytes;      // Live blocks of all images and files, and those waiting for a commit.
  uint64_t metadata_bytes;  // Basic blocks that are neither zones nor free.
  uint64_t stale_bytes;     // Free sectors inside zones, which new writes can reuse.
  // What writes can still use. It excludes the reserve that a full store needs in order to free
  // space.
  uint64_t free_bytes;

  uint64_t used_bytes() const { return data_bytes + metadata_bytes; }
};

Space measure_space(Runtime& runtime);

// A host filesystem that holds some of the segment files.
struct HostSpace {
  std::string path;           // Of the first segment on this filesystem.
  uint64_t free_bytes = 0;    // Of the filesystem.
  uint64_t held_bytes = 0;    // How much of the filesystem the segments occupy now.
  uint64_t growth_bytes = 0;  // How much more they would occupy at their full capacity.

  // The part of the segments' capacity for which the filesystem has no space.
  uint64_t out_of_reach() const { return growth_bytes - std::min(growth_bytes, free_bytes); }
};

// Returns one entry for each filesystem. Segments that are not local files are left out, and so is
// the segment `without`, if one is given.
std::vector<HostSpace> measure_hosts(const sphere::Store& store,
                                     std::optional<sphere::SegmentId> without = {});
// Returns an upper bound on the bytes of free basic blocks that can be written without filling a
// host filesystem. A block counts if its segment file has the space allocated already, or if the
// filesystem has that space free. The segment `without` is left out, if one is given.
uint64_t space_on_hosts(sphere::Store& store, std::optional<sphere::SegmentId> without = {});
// Returns the part of `space.free_bytes` for which the host filesystems have space too.
uint64_t reachable_free_bytes(const Space& space, const sphere::Store& store);

// Returns the bytes of data that only snapshots and clones hold. This reads every inode. Fails with
// kDamaged or kIo if metadata cannot be read, or with the error of `progress`, which is called
// under no lock.
Result<uint64_t> measure_snapshot_bytes(Runtime& runtime, const Progress& progress);

}  // namespace logstor
