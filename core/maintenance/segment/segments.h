// Adds and removes the segments (files, block devices or Ceph images) of a store that is in use,
// and edits the store's config file to match.
//
// A segment is added to the config before it joins the store, and is removed from the config after
// it has left. So after a crash the config lists at worst one segment too many. The next open adds
// that segment if it was joining, and finish_removals() drops it if it has left.
//
// Thread-safe. The caller holds no lock of the core. Adding and removing first check that they can
// work, and change nothing if not. They fail with kReadOnly if the store was opened read-only, with
// kIo if an error has stopped it, and with kInvalid or the system error if the config cannot be
// edited.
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
  uint64_t moved_bytes = 0;  // The data that a removal moved off the segment.
};

// Adds a segment with the lowest free id. `path` is the absolute path of a file or block device, or
// rbd:POOL/IMAGE. `size` is the capacity in bytes; a new file gets a default without it, and a
// block device is always used whole. Fails with kInvalid if `path` has neither form, with kExists
// if the config already lists `path`, and with kTooLarge if no id is free. Errors from creating the
// segment and editing the config are passed on, and leave the store as it was; see
// sphere::Membership::add(). A failure after the config has been edited stops the store (turns it
// read-only until it is reopened).
Result<SegmentChange> add_segment(Runtime& runtime, const std::string& path,
                                  std::optional<uint64_t> size);
// Moves everything off the segment, and then deletes its file or Ceph image, or blanks its block
// device. Fails with kNotFound for an unknown id, with kInvalid for segment 0, with kNoSpace if the
// other segments are too full, with kBusy during a scrub, a compaction or another removal, and with
// kDamaged if the segment has bad blocks. What has been moved by then stays moved. evacuation.h
// lists the rarer errors, and those that stop the store.
Result<SegmentChange> remove_segment(Runtime& runtime, sphere::SegmentId id,
                                     const Progress& progress = {});
// Finishes any removal that was interrupted after the segment had left the store but before the
// config was edited. Call this after opening the store. It does nothing if the store is read-only.
// Fails if the config cannot be edited; the store stays usable, and the next open tries again.
Status finish_removals(Runtime& runtime);

}  // namespace logstor
