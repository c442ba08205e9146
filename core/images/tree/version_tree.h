// Reads the snapshot tree, whose members are versions: snapshots, the heads of writable images, and
// hidden versions that are deleted but not yet freed.
//
// A VersionTree is a cheap view that is made from a ReadToken, and must not outlive that token's
// lock. Calls fail with kDamaged if a record is missing or its links are broken, or with the error
// of reading it.
#pragma once

#include "core/base/catalog.h"
#include "core/base/tokens.h"
#include "core/images/tree/version.h"

namespace logstor {

// Names the map from which a version inherits its shared nodes and sectors. Usually that is the
// parent's map. But while a deleted parent is being reaped (freed), the leaves below `boundary` are
// already done, and for those it is the grandparent's map.
struct Inheritance {
  uint64_t boundary = 0;
  Pid below{};
  Pid above{};

  Pid map_at(uint64_t leaf) const { return leaf < boundary ? below : above; }
};

class VersionTree {
 public:
  VersionTree(const Catalog& catalog, const ReadToken& token) : catalog_(catalog), token_(token) {}

  const ReadToken& token() const { return token_; }

  Result<std::optional<Version>> find(VersionId id) const;
  // Like find(), for an id that came from the tree itself. A missing version is then damage.
  Result<Version> read(VersionId id) const;
  // Returns the version with the next higher id, in any state.
  Result<std::optional<Version>> next_after(VersionId id) const;
  // Returns the snapshot with the highest number, leaving out the snapshots of clones.
  Result<std::optional<Version>> latest_snapshot() const;
  Result<std::optional<Version>> find_label(std::string_view label) const;
  // Returns the root of the version's map, and null for kNoVersion.
  Result<Pid> map_of(VersionId id) const;
  Result<Inheritance> inheritance_of(const Version& version) const;
  // Whether the version has two or more children. It then stays, hidden, after it is deleted.
  Result<bool> is_fork(const Version& version) const;

 protected:
  // Labels are indexed by a hash. Each bucket is a list of snapshots, newest first.
  static uint64_t bucket_of(std::string_view label);
  Result<VersionId> first_labelled(uint64_t bucket) const;
  static Failure broken(VersionId id);

  const Catalog& catalog_;

 private:
  const ReadToken& token_;
};

}  // namespace logstor
