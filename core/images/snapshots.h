// Creates, finds, opens and deletes snapshots, and rolls images back to them. Each change is
// durable on return. Thread-safe; the caller holds no lock of the core.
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
  VersionId image;
  uint8_t flags;
  Identity identity;
  Identity alias;

  bool has(VersionFlag flag) const { return (flags & flag) != 0; }
};

// Fails with kNotFound unless the version exists and is a snapshot.
Result<Version> read_snapshot(const VersionTree& tree, VersionId number);
// The nearest ancestor that has not been deleted, or kNoVersion.
Result<VersionId> snapshot_above(const VersionTree& tree, Version version);
Status check_label_is_free(const VersionTree& tree, std::string_view label);

class Snapshots : private ImageParts {
 public:
  explicit Snapshots(const ImageParts& parts)
      : ImageParts(parts), rollback_reservation_(parts.editor.no_reservation()) {}

  // Sets aside what a rollback that saves nothing needs. Call it before the disk is opened.
  void reserve_for_rollback();

  // By number, label or "latest".
  Result<SnapshotInfo> resolve(std::string_view name) const;
  Result<SnapshotInfo> find(VersionId number) const;
  // Or by its alias. It looks at each in turn.
  Result<std::optional<SnapshotInfo>> find(const Identity& identity) const;
  Result<std::optional<SnapshotInfo>> next_after(VersionId number) const;
  Result<uint64_t> count() const;
  // Fails with kExists if a snapshot has that label.
  Status check_label_is_free(std::string_view label) const;
  Result<VersionId> parent_of(VersionId number) const;
  // Whether it is open, or a clone or a scratch image has branched off from it.
  Result<bool> is_in_use(VersionId number) const;
  // Whether the disk differs from the snapshot that it descends from. It commits the disk.
  Result<bool> has_disk_changed() const;
  // What no neighbour in the tree has. For a snapshot with two branches below it, that is freed
  // only once one of them has gone too.
  Result<uint64_t> freeable_bytes(VersionId number) const;
  // What deleted snapshots hold that the versions around them do not.
  Result<uint64_t> hidden_bytes() const;

  Result<std::unique_ptr<Image>> open(VersionId number);
  Result<VersionId> create(const std::optional<std::string>& label = {},
                           VersionId image = kDiskImage, uint8_t flags = 0);
  Status mark_frozen(VersionId number);
  // Deletes none if any is unknown or open. The space returns in the background.
  Status remove(std::span<const VersionId> numbers);
  // Returns the snapshot in which it saved the image's state first, if asked to.
  Result<VersionId> roll_back(VersionId number, bool save_first, VersionId image = kDiskImage);

 private:
  SnapshotInfo info_of(const Version& version) const;
  Result<uint64_t> count_unshared(VersionId id) const;

  std::mutex rollback_mutex_;  // Taken after an image's exclusion.
  sphere::Reservation rollback_reservation_;
};

}  // namespace logstor
