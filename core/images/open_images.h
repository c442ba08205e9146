// Counts the open handles of each image, and lets one caller get exclusive use of an image (its
// exclusion). A rollback, a deletion or a shrink needs the exclusion, because nothing would tell a
// loop device or a filesystem that its image has changed. A snapshot is identified by its number,
// and a volume by its image id.
//
// Thread-safe. An exclusion is first in the core's lock order, so the caller of open() or exclude()
// holds no other kind of lock. The only failure is that exclude() times out.
#pragma once

#include <absl/container/flat_hash_map.h>
#include <absl/container/flat_hash_set.h>

#include <condition_variable>
#include <memory>

#include "core/images/tree/version.h"

namespace logstor {

enum class OpenFor { kReading, kWriting };

class OpenImages {
  struct Closer {
    VersionId image;
    std::optional<OpenFor> use;  // Unset for an exclusion.
    void operator()(OpenImages* images) const { images->release(image, use); }
  };

 public:
  // Stands for one open or one exclusion, which ends when the ticket is destroyed.
  using Ticket = std::unique_ptr<OpenImages, Closer>;

  // exclude() waits up to `timeout` for handles to close, because the kernel tells the daemon of a
  // close a little after close() has returned.
  explicit OpenImages(std::chrono::milliseconds timeout) : timeout_(timeout) {}

  // Counts one more open. It first waits, with no timeout, for any exclusion of the image to end.
  // So the holder of the exclusion must not call it.
  Ticket open(VersionId image, OpenFor use);
  // Takes the image's exclusion. It first waits, with no timeout, for another caller's exclusion to
  // end. It then waits until only the caller has the image open; `own` is the number of the
  // caller's handles. Calls of open() then wait until the ticket is destroyed. Returns null if
  // others still have the image open after the timeout.
  Ticket exclude(VersionId image, unsigned own = 0);
  // Like exclude(), but handles that only read may stay open.
  Ticket exclude_writers(VersionId image, unsigned own);
  bool is_open(VersionId image);
  // Whether open() would wait now.
  bool is_excluded(VersionId image);

 private:
  struct Handles {
    unsigned all = 0;
    unsigned writers = 0;
  };

  Ticket exclude_down_to(VersionId image, unsigned Handles::*counted, unsigned own);
  void release(VersionId image, std::optional<OpenFor> use);

  const std::chrono::milliseconds timeout_;
  std::mutex mutex_;
  std::condition_variable changed_;
  absl::flat_hash_map<VersionId, Handles> opens_;
  absl::flat_hash_set<VersionId> excluded_;
};

}  // namespace logstor
