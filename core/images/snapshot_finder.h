// Finds and lists snapshots: by number, label or identity, and as "latest". It changes nothing.
//
// Thread-safe. It takes the map lock itself, so the caller holds no lock of the core. A search
// holds that lock for one snapshot at a time, because a commit that waits for it holds up every
// read. A call fails with kNotFound only if the snapshot is known not to exist. If a record that
// could be the answer is unreadable, it fails with kDamaged or kIo.
//
// The functions that take a VersionTree are different: their caller holds the commit lock or the
// map lock.
#pragma once

#include <absl/container/flat_hash_map.h>

#include "core/images/tree_editor.h"

namespace logstor {

struct SnapshotInfo {
  VersionId number;
  std::string label;  // Empty if it has none.
  Time created;
  uint64_t size;
  uint64_t mapped_bytes;
  VersionId image;        // The image that it was taken of. kDiskImage also for a received one.
  uint8_t flags;          // VersionFlags.
  Identity identity;      // Names the snapshot in every store that it is sent to.
  Identity alias;         // A hash of its name in Ceph if it came from there, or zeros.
  std::string ceph_name;  // That name, or empty if it is not known.

  bool has(VersionFlag flag) const { return (flags & flag) != 0; }
  // Whether it was taken of a clone, in this store or in the one that sent it.
  bool is_of_clone() const { return image != kDiskImage || has(kOfClone); }
};

// For each hidden version that a search has passed, the snapshot above it. A listing shares one
// among its searches, so that it follows a long line of hidden versions only once.
using SnapshotsAbove = absl::flat_hash_map<VersionId, VersionId>;

// Fails with kNotFound unless the version exists and is a snapshot.
Result<Version> read_snapshot(const VersionTree& tree, VersionId number);
// Returns the nearest ancestor that is a snapshot and has not been deleted, or kNoVersion.
Result<VersionId> snapshot_above(const VersionTree& tree, Version version,
                                 SnapshotsAbove* known = nullptr);
// Fails with kExists if a snapshot has that label. An empty label is always free.
Status check_label_is_free(const VersionTree& tree, std::string_view label);

class SnapshotFinder : protected ImageParts {
 public:
  explicit SnapshotFinder(const ImageParts& parts) : ImageParts(parts) {}

  // Finds a snapshot by its number, its label or "latest". "latest" is the newest snapshot that is
  // not of a clone. A snapshot that was taken in this store is newer than all with lower numbers,
  // whatever the clock said. Received snapshots can arrive in any order, so their times decide.
  Result<SnapshotInfo> resolve(std::string_view name) const;
  Result<SnapshotInfo> find(VersionId number) const;
  // Finds the snapshot that has this identity or alias, by a linear search.
  Result<std::optional<SnapshotInfo>> find(const Identity& identity) const;
  // Returns the next snapshot of a scan that VersionScan::of_snapshots() has started, or nothing at
  // its end. It passes over what is unreadable, so the caller must look at the scan's `damage`.
  std::optional<SnapshotInfo> next(VersionScan& scan) const;
  // Returns the snapshot with the next higher number, if any. Pass kNoVersion to get the first.
  Result<std::optional<SnapshotInfo>> next_after(VersionId number) const;
  Result<uint64_t> count() const;
  // Fails with kExists if a snapshot has that label.
  Status check_label_is_free(std::string_view label) const;
  // Returns the nearest snapshot that this one descends from, or kNoVersion.
  Result<VersionId> parent_of(VersionId number, SnapshotsAbove* known = nullptr) const;

 private:
  // The last snapshot number and the count of snapshots. Each creation or deletion gives a new
  // pair.
  using Stamp = std::pair<uint32_t, uint32_t>;

  SnapshotInfo info_of(const Version& version) const;
  Result<SnapshotInfo> find_latest() const;
  Result<VersionId> search_for_latest() const;

  // The result of the last search for "latest", which in a store of backups reads every snapshot.
  mutable std::mutex latest_mutex_;  // Nothing is locked under it.
  mutable std::optional<Stamp> latest_stamp_;
  mutable VersionId latest_ = kNoVersion;
};

}  // namespace logstor
