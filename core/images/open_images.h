// Counts who has each image open. Nothing tells a loop device or a filesystem that its image has
// changed, so a rollback, a deletion or a shrink must first have the image to itself. Thread-safe.
#pragma once

#include <absl/container/flat_hash_map.h>
#include <absl/container/flat_hash_set.h>

#include <condition_variable>
#include <memory>

#include "core/images/tree/version.h"

namespace logstor {

// A snapshot is known here by its number, and a volume by its image.
class OpenImages {
  struct Closer {
    VersionId image;
    bool exclusive;
    void operator()(OpenImages* images) const { images->release(image, exclusive); }
  };

 public:
  using Ticket = std::unique_ptr<OpenImages, Closer>;

  // Closing reaches the daemon a little after close() returns, so exclude() waits up to `patience`.
  explicit OpenImages(std::chrono::milliseconds timeout) : timeout_(timeout) {}

  // Waits while the image is excluded.
  Ticket open(VersionId image);
  // Keeps everyone else from opening the image. Null if it stays open more than `own` times.
  Ticket exclude(VersionId image, unsigned own = 0);
  bool is_open(VersionId image);

 private:
  void release(VersionId image, bool exclusive);

  const std::chrono::milliseconds timeout_;
  std::mutex mutex_;
  std::condition_variable changed_;
  absl::flat_hash_map<VersionId, unsigned> opens_;
  absl::flat_hash_set<VersionId> excluded_;
};

}  // namespace logstor
