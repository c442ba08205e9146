// The ranges in which two images differ. It skips the nodes that their maps share, so its time
// follows the change. A block that was written again counts, even with the same bytes.
#pragma once

#include "core/backup/stream/stream.h"
#include "core/images/image.h"

namespace logstor {

// In order and joined, up to byte `end`. A hole is one in `to`. A null `from` is all holes. It
// holds no lock while it calls `visit` or `keep_on`, which hears from it even where it finds
// nothing.
Status for_each_change(CommitCoordinator& commits, const Image* from, const Image& to, uint64_t end,
                       const std::function<Status(const Range&)>& visit,
                       const std::function<Status()>& keep_on);

}  // namespace logstor
