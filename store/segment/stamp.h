// Stamps show that one of a store's files was replaced by an older copy of itself. The epoch in the
// labels shows that only for a copy from an earlier mount. Stamps also show it for a copy from
// before any write of the root block (the superblock), such as the last checkpoint.
//
// Segment 0 has the root block, and every other file has two stamps in the same sectors:
//
// 1. Before a root block is written, each segment that has changed is stamped with a new mark. The
//    root block records the mark. A segment that lacks it is older than segment 0.
// 2. Afterwards, those segments and the log are stamped with the new root block's generation. If a
//    file has a higher generation than the root block, segment 0 is the older one.
//
// A program that knows no stamps ignores them, and clears the marks in the root block. So stamps
// need no feature flag. Nothing here takes a lock.
#pragma once

#include "store/log/log_writer.h"
#include "store/segment/root_block.h"
#include "store/segment/segment_set.h"

namespace sphere {

struct Stamp {
  Le32 checksum;
  Le24 mark;
  Le64 generation;  // Of the root block that was durable when this stamp was written.
};
static_assert(sizeof(Stamp) == 15);

// Writes `next` as the root block, in the two steps above, after flushing the segments. One thread
// at a time may call it. A failure stops the store (turns it read-only until the next open).
Status publish_with_stamps(RootSlots& roots, RootBlock next, SegmentSet& segments, LogWriter& log,
                           Health& health);

enum class FileAge { kOlderThanRoot, kCurrent, kNewerThanRoot };

// Compares the stamps of the log, or of a segment other than 0, with the root block. `mark` is what
// `root` records for that segment, and zero for the log. Fails with the device's error if a read
// error keeps it from finding the mark.
Result<FileAge> age_of(Device& device, const Fingerprint& fingerprint, const RootBlock& root,
                       uint32_t mark);
// Returns the highest generation in the file's stamps, or zero if it has no readable one.
uint64_t stamped_generation(Device& device, const Fingerprint& fingerprint);

}  // namespace sphere
