// Creates, measures, opens and deletes snapshots, and rolls images back to them. It finds them as a
// SnapshotFinder. No change copies data, and each is durable on return.
//
// The class is thread-safe, except for reserve_for_rollback(). It takes the commit lock and the map
// lock itself, so the caller holds no lock of the core. A call fails with kNotFound for an unknown
// snapshot or image, and with kDamaged or kIo if the snapshot tree is broken or unreadable. A
// change can also fail with kReadOnly, with kNoSpace, with kTooLarge when the version ids are used
// up, or with kIo once the store has stopped. Its transaction then has no effect (see TreeEditor).
// A failure to commit pending writes or to write the log stops the store (turns it read-only until
// it is reopened).
#pragma once

#include "core/images/image.h"
#include "core/images/snapshot_finder.h"

namespace logstor {

class Snapshots : public SnapshotFinder {
 public:
  explicit Snapshots(const ImageParts& parts)
      : SnapshotFinder(parts), rollback_reservation_(parts.editor.no_reservation()) {}

  // Reserves object space, if it can, so that a rollback without `save_first` works in a full
  // store. It takes no lock, so call it while opening the store, before any rollback can run.
  void reserve_for_rollback();

  // Whether the snapshot is open, or an existing clone or scratch image branches off from it.
  Result<bool> is_in_use(VersionId number) const;
  // Whether the disk differs from the snapshot that it descends from. It first commits the disk's
  // pending writes.
  Result<bool> has_disk_changed() const;
  // Returns the bytes that deleting the snapshot would free: those that neither its parent nor its
  // child has. It is zero for a snapshot with two or more children, whose data is freed only once
  // at most one branch is left.
  Result<uint64_t> freeable_bytes(VersionId number) const;
  // Returns the bytes that hidden (deleted) versions hold, and that their parents and children
  // lack.
  Result<uint64_t> hidden_bytes() const;

  // Waits if the snapshot is being deleted.
  Result<std::unique_ptr<Image>> open(VersionId number);
  // Commits the image, takes a snapshot of it, and returns the snapshot's number. Fails with
  // kInvalid for a label that is not allowed, and with kExists for one that is taken.
  Result<VersionId> create(const std::optional<std::string>& label = {},
                           VersionId image = kDiskImage, uint8_t flags = 0);
  // Records that the image's filesystems were frozen while the snapshot was taken.
  Status mark_frozen(VersionId number);
  // Records that the snapshot equals the one that has this name in Ceph.
  Status name_as_in_ceph(VersionId number, std::string_view name);
  // Deletes the snapshots, several to a transaction. It deletes none if any is unknown (kNotFound)
  // or open (kBusy). After any other failure it deletes what it still can, and returns the first
  // error. Their space is freed in the background.
  Status remove(std::span<const VersionId> numbers);
  // Gives `image` the contents of snapshot `number`. With `save_first`, it takes a snapshot of the
  // old contents and returns its number; otherwise it returns kNoVersion. Fails with kBusy if the
  // image is still open after a short wait.
  Result<VersionId> roll_back(VersionId number, bool save_first, VersionId image = kDiskImage);

 private:
  Status hide(std::span<const VersionId> numbers);
  Result<uint64_t> count_unshared(VersionId id) const;

  std::mutex rollback_mutex_;  // Guards the reservation. Taken after an image's exclusion.
  sphere::Reservation rollback_reservation_;
};

}  // namespace logstor
