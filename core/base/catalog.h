// The object at the persistent root, from which all of the core's metadata hangs.
#pragma once

#include "core/base/reference_tree.h"

namespace logstor {

struct CatalogRecord {
  Reference versions;    // ReferenceTrees: by VersionId,
  Reference labels;      // by a hash of the label,
  Reference zones;       // and by group of zones.
  Reference namespaces;  // A B-tree by NamespaceId.
  std::array<Reference, 4> reserved_references;
  sphere::Magic magic;

  Le32 disk;  // The VersionId of disk.img's head.
  Le32 last_snapshot;
  Le32 last_head;
  Le32 snapshot_count;
  Le32 hidden_count;
  Le32 pending_deletion;  // The first of a list of hidden versions that can be reaped.
  Le32 reaping;           // The version being reaped, which holds nothing below `reaped_leaves`.
  Le32 empty_zones;       // Zones with no live sector, which have yet to go back to the host.
  Le64 reaped_leaves;
  Le64 live_sectors;
  Le32 clone_count;
  Le64 scrubbed_at;     // When a scrub last ran to its end, in seconds since 1970, or zero.
  Le64 scrub_problems;  // What that found and could not heal.
  std::array<std::byte, 116> reserved;
};
static_assert(sizeof(CatalogRecord) == 256);
constexpr sphere::Magic kCatalogMagic{'L', 'O', 'G', 'S', 'T', 'O', 'R', '1'};
constexpr Shape kCatalogShape =
    Shape::napier(offsetof(CatalogRecord, magic) / sizeof(Reference), sizeof(CatalogRecord));

class Catalog {
 public:
  // Makes a new root, with empty trees. All else is as in `record`.
  static Result<Catalog> create(History& history, CatalogRecord record = {});
  static Result<Catalog> open(const ObjectReader& objects);

  // Hold `mutator` or `view`, unless the counters may be a little out of step.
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
