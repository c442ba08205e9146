// Puts the sectors of the disk and of each file in block order, drains thinly used zones, and gives
// the space to the host. The store stays in use, and may crash or be stopped at any point.
// Thread-safe; the caller holds no lock.
#pragma once

#include "core/base/vocabulary.h"

namespace logstor {

class Runtime;

struct CompactionReport {
  uint64_t moved_bytes = 0;
  uint64_t released_bytes = 0;  // By which the zones have shrunk.
  bool is_complete = true;      // False if some of the work lacked room, in the store or its log.
  bool met_damage = false;      // Such blocks stay where they are.
};

Result<CompactionReport> compact(Runtime& runtime, const Progress& progress = {});

}  // namespace logstor
