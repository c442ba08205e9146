// The set of volumes (the disk, the clones and the scratch images), the names of the clones, and
// the one thread that commits the volumes in the background.
//
// Thread-safe, except for start_thread() and stop_thread(). Its lock guards only the set, so a
// caller may hold any other lock. The exception is flush(), whose caller must hold neither the
// commit lock nor the map lock. A failed commit stops the store (turns it read-only until it is
// reopened), and the thread logs the error.
#pragma once

#include <map>

#include "core/images/volume.h"

namespace logstor {

struct CloneName {
  VersionId image;
  std::string name;
};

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
  size_t count() const;
  // These two read nothing from the store. next_clone() goes in order of id, from kDiskImage on.
  std::optional<VersionId> find_clone(std::string_view name) const;
  std::optional<CloneName> next_clone(VersionId after) const;
  // Commits each volume in a transaction of its own, the disk first, so that a damaged volume does
  // not cost the earlier ones their writes. It tries every volume, and returns the first error,
  // such as kIo or kDamaged.
  Status flush() const;

  // The caller of these three holds the commit lock and the map lock, so that readers see
  // the set agree with the snapshot tree. add() aborts the process if the image is already in the
  // set.
  std::shared_ptr<Volume> add(const MapWriteToken& token, const Version& head);
  void remove(const MapWriteToken& token, VersionId image);
  void rename(const MapWriteToken& token, VersionId clone, std::string_view name);

 private:
  // Both need the lock.
  void add_name(VersionId clone, std::string_view name);
  void remove_name(VersionId clone);

  BlockLayer& blocks_;
  sphere::Worker commit_thread_;
  mutable std::mutex mutex_;
  std::map<VersionId, std::shared_ptr<Volume>> by_image_;
  std::map<VersionId, std::string> names_;
  std::map<std::string, VersionId, std::less<>> by_name_;
  const std::shared_ptr<Volume> disk_;
};

}  // namespace logstor
