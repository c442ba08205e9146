// Moves all data and metadata off one segment of a store that is in use, and then removes the
// segment from the store. A crash or a cancellation at any point loses nothing: until the last step
// the segment is still a member.
//
// Thread-safe. The caller holds no lock of the core.
#pragma once

#include "core/runtime/runtime.h"

namespace logstor {

// Returns the bytes of data that were moved. `record` is called once the segment has left the
// store, to update the config. It runs under the lock on the store's list of segments, so it must
// not add or remove one. If it succeeds, the segment's file is then erased.
//
// Fails with kNoSpace if the other segments are too full, which is checked before anything is
// moved, or if a writer runs out of space meanwhile. Fails with kBusy during a scrub, a compaction
// or another removal, or if an import or a long transaction is in the way. Fails with kDamaged if
// the segment has bad blocks, and with kLogFull if too many snapshots share one of its blocks.
// Fails with kInvalid for segment 0, with kNotFound for an unknown id, and with kReadOnly if the
// store is open read-only. Errors from reading and writing the store, from `progress` and from
// `record` are passed on.
//
// After a failure, what has been moved stays moved and the segment is still a member. The exception
// is a failure of `record`: the segment has then left, but its file is not erased yet. A failed
// flush or commit, or a failed write of a label or root block, stops the store (turns it read-only
// until it is reopened).
Result<uint64_t> evacuate(Runtime& runtime, sphere::SegmentId id,
                          const sphere::Membership::Recorder& record,
                          const Progress& progress = {});

}  // namespace logstor
