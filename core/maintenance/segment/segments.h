// Adds and removes the segments of a store that is in use, and keeps its config file in step.
//
// The config lists a segment from before the store has it until after the store has let it go. So
// after a crash it lists at worst one too many: the next open adds that one if it was joining, and
// drops it if it has left. Thread-safe; the caller holds no lock.
#pragma once

#include <optional>

#include "core/base/vocabulary.h"
#include "store/segment/geometry.h"

namespace logstor {

class Runtime;

struct SegmentChange {
  sphere::SegmentId id;
  std::string path;
  uint64_t capacity_bytes;
  uint64_t moved_bytes = 0;
};

// `path` is absolute, or names an image. The segment gets the lowest id that is free.
Result<SegmentChange> add_segment(Runtime& runtime, const std::string& path,
                                  std::optional<uint64_t> size);
// Deletes its file or image, or blanks its device.
Result<SegmentChange> remove_segment(Runtime& runtime, sphere::SegmentId id,
                                     const Progress& progress = {});
// Finishes a removal that ended between the store's change and the config's. Call after opening.
Status finish_removals(Runtime& runtime);

}  // namespace logstor
