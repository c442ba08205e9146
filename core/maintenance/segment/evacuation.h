// Moves everything off one segment of a store that is in use, and lets the segment go. It may crash
// or be stopped at any point. Thread-safe; the caller holds no lock.
#pragma once

#include "core/runtime/runtime.h"

namespace logstor {

// Returns the bytes of data that it has moved. It refuses before moving any if the other segments
// have no room. `record` is as for sphere::Evacuation::finish().
Result<uint64_t> evacuate(Runtime& runtime, sphere::SegmentId id,
                          const sphere::Membership::Recorder& record,
                          const Progress& progress = {});

}  // namespace logstor
