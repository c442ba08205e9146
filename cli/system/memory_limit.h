// Keeps a daemon from waiting for write-back that only it can finish.
//
// At the limit of a version 1 memory cgroup, whoever wants a page waits for the cgroup's
// write-back, which may be that of a filesystem on disk.img. PR_SET_IO_FLUSHER exempts a process. A
// daemon that may not use it has to want no pages: it takes its memory first, leaves its
// mappings as they are, and passes the host's cache by.
#pragma once

#include <optional>

#include "core/base/vocabulary.h"

namespace logstor::cli {

// Nothing, unless this process is under such a limit, and the machine has more memory than that.
std::optional<uint64_t> legacy_memory_limit();

// For a page cache of this size, and all else that serving the disk usually takes. Call it before
// there are threads.
void take_memory_in_advance(uint64_t cache_size, uint64_t limit);

}  // namespace logstor::cli
