// Adds and removes the segments (files, block devices or Ceph images) of a store that is in use,
// and edits the store's config file to match.
//
// A segment is added to the config before it joins the store, and is removed from the config after
// it has left. So after a crash the config lists at worst one segment too many. The next open adds
// that segment if it was joining, and finish_removals() drops it if it has left.
//
// Thread-safe. The caller holds no lock of the core. Adding and removing fail before they change
// anything if the store is read-only or the config cannot be edited.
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

// Adds a segment with the lowest free id. `path` is the absolute path of a file or block device, or
// rbd:POOL/IMAGE. Fails with kInvalid if `path` has neither form, with kExists if the config
// already lists `path`, and with kTooLarge if no id is free. Errors from creating the segment and
// editing the config are passed on, and leave the store as it was; see sphere::Membership::add(). A
// failure after the config has been edited stops the store (turns it read-only until the next
// open).
Result<SegmentChange> add_segment(Runtime& runtime, const std::string& path,
                                  std::optional<uint64_t> size);
// Moves everything off the segment, and then deletes its file or Ceph image, or blanks its block
// device. Fails with kNotFound for an unknown id, and otherwise as evacuate() does.
Result<SegmentChange> remove_segment(Runtime& runtime, sphere::SegmentId id,
                                     const Progress& progress = {});
// Finishes any removal that was interrupted after the segment had left the store but before the
// config was edited. Call this after opening the store. It does nothing if the store is read-only.
// Fails if the config cannot be edited; the store stays usable, and the next open tries again.
Status finish_removals(Runtime& runtime);

}  // namespace logstor
