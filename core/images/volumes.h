// The volumes of the disk, the clones and the scratch images, and the one thread that commits them.
// Thread-safe. Its lock comes after all others.
#pragma once

#include <map>

#include "core/images/volume.h"

namespace logstor {

class Volumes {
 public:
  Volumes(Context& context, const VersionTree& tree, Zones& zones, Reclaimer& reclaimer,
          const Version& disk_head);

  void start_thread();
  void stop_thread() { shared_.commit_thread.stop(); }

  Volume& disk() const { return *disk_; }
  // A volume that has been removed has nothing pending, and its head is hidden or gone.
  Result<std::shared_ptr<Volume>> find(VersionId image) const;
  // In order of image, so the disk is first.
  std::vector<std::shared_ptr<Volume>> all() const;
  // The caller holds neither `mutator` nor `view`.
  Status flush() const;

  // Once the store is open, these need `mutator` and `view`.
  std::shared_ptr<Volume> add(const Version& head);
  void remove(VersionId image);

 private:
  Volume::Shared shared_;
  mutable std::mutex mutex_;
  std::map<VersionId, std::shared_ptr<Volume>> by_image_;
  const std::shared_ptr<Volume> disk_;
};

}  // namespace logstor
