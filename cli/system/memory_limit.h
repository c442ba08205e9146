// Preallocates the daemon's memory in a version 1 memory cgroup, so that the daemon does not
// deadlock waiting for write-back that only it can complete.
//
// When such a cgroup is at its limit, a process that needs a page waits for the cgroup's
// write-back, which may be that of a filesystem on disk.img. PR_SET_IO_FLUSHER exempts a process
// from the wait. A daemon that lacks the privilege to set that flag must avoid needing new pages:
// it allocates its memory at startup, leaves its mappings unchanged, and bypasses the host's page
// cache.
//
// Neither function takes a lock or reports errors.
#pragma once

#include <optional>

#include "core/base/vocabulary.h"

namespace logstor::cli {

// Returns the limit in bytes of this process's version 1 memory cgroup. Returns nullopt if there is
// none, or if the limit is not below the machine's memory.
std::optional<uint64_t> legacy_memory_limit();

// Grows the heap and touches its pages. The amount is enough for a store cache of `cache_size`
// bytes and for the daemon's usual other needs, but is capped at a third of `limit`. As root, and
// if the amount was not capped, also locks the process's memory. Call it before starting any
// thread.
void preallocate_memory(uint64_t cache_size, uint64_t limit);

}  // namespace logstor::cli
