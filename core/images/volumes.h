// The set of volumes (the disk, the clones and the scratch images), and the one thread that commits
// them in the background.
//
// Thread-safe, except for start_thread() and stop_thread(). Its lock guards only the set, so a
// caller may hold any other lock. The exception is flush(), whose caller must hold neither the
// commit lock nor the map lock. A failed commit stops the store (turns it read-only until it is
// reopened), and the thread logs the error.
#pragma once

#include <map>

#include "core/images/volume.h"

namespace logstor {

class Volumes {
 public:
  Volumes(BlockLayer& blocks, const Version& disk_head);

  void start_thread();
  void stop_thread() { commit_thread_.stop(); }

  Volume& disk() const { return *disk_; }
  // Fails with kNotFound if there is no such image. If the image is deleted later, the returned
  // Volume stays valid and has no pending writes. But its head (its version in the snapshot tree)
  // is then hidden or gone.
  Result<std::shared_ptr<Volume>> find(VersionId image) const;
  // Returns them in order of id, so the disk is first.
  std::vector<std::shared_ptr<Volume>> all() const;
  // Commits each volume in a transaction of its own, the disk first, so that a damaged volume does
  // not cost the earlier ones their writes. Returns the error of the first commit that fails, such
  // as kIo or kDamaged, and skips the remaining volumes.
  Status flush() const;

  // The caller of add() and remove() holds the commit lock and the map lock, so that readers see
  // the set agree with the snapshot tree. add() aborts the process if the image is already in the
  // set.
  std::shared_ptr<Volume> add(const MapWriteToken& token, const Version& head);
  void remove(const MapWriteToken& token, VersionId image);

 private:
  BlockLayer& blocks_;
  sphere::Worker commit_thread_;
  mutable std::mutex mutex_;
  std::map<VersionId, std::shared_ptr<Volume>> by_image_;
  const std::shared_ptr<Volume> disk_;
};

}  // namespace logstor
