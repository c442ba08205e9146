// Creates, finds, opens and deletes snapshots, and rolls the disk back to them. Each change is
// durable on return. Thread-safe; the caller holds no lock of the core.
#pragma once

#include "core/image/image.h"

namespace logstor {

struct SnapshotInfo {
  VersionId number;
  std::string label;  // Empty if it has none.
  Time created;
  uint64_t size;
  uint64_t mapped_bytes;
};

class Snapshots {
 public:
  Snapshots(Context& context, const Catalog& catalog, const VersionTree& tree, Volume& disk,
            Reclaimer& reclaimer, OpenImages& opens)
      : context_(context),
        catalog_(catalog),
        tree_(tree),
        disk_(disk),
        reclaimer_(reclaimer),
        opens_(opens),
        rollback_room_(context.store.empty_reservation()) {}

  // Sets aside what a rollback that saves nothing needs. Call it before the disk is opened.
  void keep_room_to_roll_back();

  // By number, label or "latest".
  Result<SnapshotInfo> resolve(std::string_view name) const;
  Result<SnapshotInfo> find(VersionId number) const;
  Result<std::optional<SnapshotInfo>> next_after(VersionId number) const;
  // The nearest ancestor that has not been deleted, or kNoVersion.
  Result<VersionId> parent_of(VersionId number) const;
  // What no neighbour in the tree has. For a snapshot with two branches below it, that is freed
  // only once one of them has gone too.
  Result<uint64_t> freeable_bytes(VersionId number) const;
  // What deleted snapshots hold that the versions around them do not.
  Result<uint64_t> hidden_bytes() const;

  Result<std::unique_ptr<Image>> open(VersionId number);
  Result<VersionId> create(const std::optional<std::string>& label = {});
  // Deletes none if any is unknown or open. The space returns in the background.
  Status remove(std::span<const VersionId> numbers);
  // Returns the snapshot in which it saved the disk's state first, if asked to.
  Result<VersionId> roll_back(VersionId number, bool save_first);

 private:
  using Change = std::function<Status(History&)>;

  Result<Version> read_snapshot(VersionId number) const;
  Result<uint64_t> count_unshared(VersionId id) const;
  Result<sphere::Reservation> reserve(Urgency urgency);
  // Commits the disk and then `change`. Nobody sees the change before it is durable.
  Status apply(sphere::Reservation room, const Change& change,
               const std::function<void()>& once_durable = {});

  Context& context_;
  const Catalog& catalog_;
  const VersionTree& tree_;
  Volume& disk_;
  Reclaimer& reclaimer_;
  OpenImages& opens_;
  sphere::Reservation rollback_room_;  // Belongs to whoever excludes others from the disk.
};

}  // namespace logstor
