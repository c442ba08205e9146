// The catalog is the object at the store's persistent root. It leads to all of the core's metadata
// (the snapshot tree, the zone directory and the namespaces), and holds the store-wide counters. A
// version is a member of the snapshot tree: a snapshot, a head (the current state of a writable
// image), or a hidden version (deleted, but not yet freed). To reap a hidden version is to free it.
//
// A Catalog is a handle that takes no lock. In a running store, the caller holds the commit lock to
// change the record. Calls fail with kDamaged or kIo if the object cannot be read. create() and
// modify() also pass on the errors of the history (transaction), such as kNoSpace.
#pragma once

#include "core/base/reference_tree.h"

namespace logstor {

struct CatalogRecord {
  Reference versions;    // A ReferenceTree of versions, by VersionId.
  Reference labels;      // A ReferenceTree of snapshots, by a hash of the label.
  Reference zones;       // A ReferenceTree of ZoneGroups: the zone directory.
  Reference namespaces;  // A B-tree by NamespaceId.
  std::array<Reference, 4> reserved_references;
  sphere::Magic magic;

  Le32 disk;           // The VersionId of disk.img's head.
  Le32 last_snapshot;  // The last snapshot number that was given out.
  Le32 last_head;      // The last VersionId that was given to a head.
  Le32 snapshot_count;
  Le32 hidden_count;
  Le32 pending_deletion;  // The first of a list of hidden versions that can be reaped.
  Le32 reaping;           // The version being reaped, or zero.
  Le32 empty_zones;       // Zones that have no live sector, and are yet to be removed.
  Le64 reaped_leaves;     // The index of the map leaf of `reaping` at which reaping resumes.
  Le64 live_sectors;
  Le32 clone_count;
  Le64 scrubbed_at;     // When a scrub last ran to its end, in seconds since 1970, or zero.
  Le64 scrub_problems;  // The problems that the last scrub found and could not heal.
  Le32 reaping_skips;   // How many parts of `reaping` were skipped because of damage.
  Le32 leaky_versions;  // The reaped versions with such parts, whose sectors only a repair frees.
  std::array<std::byte, 108> reserved;
};
static_assert(sizeof(CatalogRecord) == 256);
constexpr sphere::Magic kCatalogMagic{'L', 'O', 'G', 'S', 'T', 'O', 'R', '1'};
// The object's layout: a Napier object, which is Sphere's kind with references first and plain
// bytes after them.
constexpr Shape kCatalogShape =
    Shape::napier(offsetof(CatalogRecord, magic) / sizeof(Reference), sizeof(CatalogRecord));

class Catalog {
 public:
  // Creates a catalog in `history` (a transaction), and makes it the store's root. The three
  // ReferenceTrees start empty, and the other fields come from `record`.
  static Result<Catalog> create(History& history, CatalogRecord record = {});
  // Fails with kDamaged if the store has no root because its creation was interrupted, and with
  // kInvalid if the root belongs to another program.
  static Result<Catalog> open(const ObjectReader& objects);

  // Under the commit lock, the whole record is exact. Under the map lock, only the fields about
  // versions are exact. With neither lock, the counters may be a little out of step with each
  // other.
  Result<CatalogRecord> read() const { return objects_->read<CatalogRecord>(pid_); }
  template <class Change>
  Status modify(History& history, const Change& change) const {
    return history.modify<CatalogRecord>(pid_, change);
  }

  const ObjectReader& objects() const { return *objects_; }
  const ReferenceTree& versions() const { return versions_; }
  const ReferenceTree& labels() const { return labels_; }
  const ReferenceTree& zones() const { return zones_; }

 private:
  Catalog(const ObjectReader& objects, Pid pid, const CatalogRecord& record);

  const ObjectReader* objects_;
  Pid pid_;
  ReferenceTree versions_;
  ReferenceTree labels_;
  ReferenceTree zones_;
};

}  // namespace logstor
