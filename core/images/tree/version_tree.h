// Reads the snapshot tree, whose members are versions: snapshots, the heads of writable images, and
// hidden versions that are deleted but not yet freed.
//
// The caller holds the commit lock or the map lock, as the ReadToken proves. A VersionTree is a
// cheap view, and must not outlive the token. Calls fail with kDamaged if a record is missing or
// its links are broken, and pass on kDamaged or kIo from reading a record.
#pragma once

#include "core/base/catalog.h"
#include "core/base/tokens.h"
#include "core/images/tree/version.h"

namespace logstor {

// Names the map from which a version inherits its shared nodes and sectors. Usually that is the
// parent's map. But while a deleted parent is being reaped (freed), the leaves below `boundary` are
// already done, and for those it is the grandparent's map.
struct Inheritance {
  uint64_t boundary = 0;  // A leaf number. Zero unless the parent is being reaped.
  Pid below{};            // The grandparent's map, for the leaves before `boundary`.
  Pid above{};            // The parent's map, for all other leaves. Null if there is no parent.

  Pid map_at(uint64_t leaf) const { return leaf < boundary ? below : above; }
};

// The position of a walk over a range of ids, which goes on past damage.
struct VersionScan {
  static VersionScan of_snapshots(VersionId after = kNoVersion) {
    return {uint64_t{raw(after)} + 1, raw(kFirstHead)};
  }
  static VersionScan of_heads() { return {raw(kFirstHead), kTreeKeys}; }

  uint64_t next_id;
  uint64_t end_id;
  Status damage{};  // The first failed read. If there is one, the walk may have missed versions.
  uint32_t failures = 0;
};

class VersionTree {
 public:
  VersionTree(const Catalog& catalog, const ReadToken& token) : catalog_(catalog), token_(token) {}

  const ReadToken& token() const { return token_; }

  // Returns the version in any state, or nothing if no version has this id.
  Result<std::optional<Version>> find(VersionId id) const;
  // Like find(), for an id that came from the tree itself. A missing version is then damage.
  Result<Version> read(VersionId id) const;
  // Returns the version with the next higher id, in any state.
  Result<std::optional<Version>> next_after(VersionId id) const;
  // Returns the version with the next lower id, in any state.
  Result<std::optional<Version>> next_before(VersionId id) const;
  // Returns the scan's next readable version, in any state, or nothing at the scan's end.
  std::optional<Version> next(VersionScan& scan) const;
  // Returns the snapshot with this label, if any. It does not search the names of clones.
  Result<std::optional<Version>> find_label(std::string_view label) const;
  // Returns the root of the version's map, and null for kNoVersion.
  Result<Pid> map_of(VersionId id) const;
  Result<Inheritance> inheritance_of(const Version& version) const;
  // Whether the version has two or more children. If such a version is deleted, it stays in the
  // tree, hidden, until at most one child is left.
  Result<bool> is_fork(const Version& version) const;
  // Returns the sibling whose `next_sibling` is this version, or kNoVersion if there is none.
  Result<VersionId> sibling_before(const Version& version) const;

 protected:
  using Link = Le32 VersionRecord::*;

  // Returns the version whose `link` leads to `target`, in the list that starts at `first`.
  Result<VersionId> find_before(VersionId first, Link link, VersionId target) const;
  // Labels are indexed by a hash. Each bucket is a list of snapshots, newest first.
  static uint64_t bucket_of(std::string_view label);
  Result<VersionId> first_labelled(uint64_t bucket) const;
  static Failure broken(VersionId id);

  const Catalog& catalog_;

 private:
  const ReadToken& token_;
};

}  // namespace logstor
