// Creates, finds, opens and deletes snapshots, and rolls images back to them. No change copies
// data, and each is durable on return.
//
// The class is thread-safe, except for reserve_for_rollback(). It takes the commit lock and the map
// lock itself, so the caller holds no lock of the core. A call fails with kNotFound for an unknown
// snapshot or image, and with kDamaged or kIo if the snapshot tree is broken or unreadable. A
// change can also fail with kReadOnly, with kNoSpace, with kTooLarge when the version ids are used
// up, or with kIo once the store has stopped. Its transaction then has no effect (see TreeEditor).
// A failure to commit pending writes or to write the log stops the store (turns it read-only until
// it is reopened).
//
// The three functions that take a VersionTree are different: their caller holds the commit lock or
// the map lock.
#pragma once

#include "core/images/image.h"
#include "core/images/tree_editor.h"

namespace logstor {

struct SnapshotInfo {
  VersionId number;
  std::string label;  // Empty if it has none.
  Time created;
  uint64_t size;
  uint64_t mapped_bytes;
  VersionId image;    // The image that it was taken of. kDiskImage also for a received snapshot.
  uint8_t flags;      // VersionFlags.
  Identity identity;  // Names the snapshot in every store that it is sent to.
  Identity alias;     // A hash of its name in Ceph if it came from there, or zeros.

  bool has(VersionFlag flag) const { return (flags & flag) != 0; }
};

// Fails with kNotFound unless the version exists and is a snapshot.
Result<Version> read_snapshot(const VersionTree& tree, VersionId number);
// Returns the nearest ancestor that is a snapshot and has not been deleted, or kNoVersion.
Result<VersionId> snapshot_above(const VersionTree& tree, Version version);
// Fails with kExists if a snapshot has that label. An empty label is always free.
Status check_label_is_free(const VersionTree& tree, std::string_view label);

class Snapshots : private ImageParts {
 public:
  explicit Snapshots(const ImageParts& parts)
      : ImageParts(parts), rollback_reservation_(parts.editor.no_reservation()) {}

  // Reserves object space, if it can, so that a rollback without `save_first` works in a full
  // store. It takes no lock, so call it while opening the store, before any rollback can run.
  void reserve_for_rollback();

  // Finds a snapshot by its number, its label or "latest". "latest" is the snapshot with the
  // highest number, leaving out the snapshots of clones.
  Result<SnapshotInfo> resolve(std::string_view name) const;
  Result<SnapshotInfo> find(VersionId number) const;
  // Finds the snapshot that has this identity or alias, by a linear search.
  Result<std::optional<SnapshotInfo>> find(const Identity& identity) const;
  // Returns the snapshot with the next higher number, if any. Pass kNoVersion to get the first.
  Result<std::optional<SnapshotInfo>> next_after(VersionId number) const;
  Result<uint64_t> count() const;
  // Fails with kExists if a snapshot has that label.
  Status check_label_is_free(std::string_view label) const;
  // Returns the nearest snapshot that this one descends from, or kNoVersion.
  Result<VersionId> parent_of(VersionId number) const;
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

  Result<std::unique_ptr<Image>> open(VersionId number);
  // Commits the image, takes a snapshot of it, and returns the snapshot's number. Fails with
  // kInvalid for a label that is not allowed, and with kExists for one that is taken.
  Result<VersionId> create(const std::optional<std::string>& label = {},
                           VersionId image = kDiskImage, uint8_t flags = 0);
  // Records that the image's filesystems were frozen while the snapshot was taken.
  Status mark_frozen(VersionId number);
  // Deletes the snapshots, each in a transaction of its own. It deletes none if any is unknown
  // (kNotFound) or open (kBusy). After any other failure, the snapshots deleted so far stay
  // deleted. Their space is freed in the background.
  Status remove(std::span<const VersionId> numbers);
  // Gives `image` the contents of snapshot `number`. With `save_first`, it takes a snapshot of the
  // old contents and returns its number; otherwise it returns kNoVersion. Fails with kBusy if the
  // image is still open after a short wait.
  Result<VersionId> roll_back(VersionId number, bool save_first, VersionId image = kDiskImage);

 private:
  SnapshotInfo info_of(const Version& version) const;
  Result<uint64_t> count_unshared(VersionId id) const;

  std::mutex rollback_mutex_;  // Guards the reservation. Taken after an image's exclusion.
  sphere::Reservation rollback_reservation_;
};

}  // namespace logstor
