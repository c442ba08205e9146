// The step of a repair that rebuilds the catalog (the root object of the core's metadata) and the
// snapshot tree. A version is a node of that tree: a snapshot, or the writable head of the disk or
// a clone. Each version's record stores its own id and its parent's. So a search of all stored
// objects finds all surviving versions, and everything else is derived from them.
//
// Single-threaded, with no locks: the repair has the store to itself.
#pragma once

#include <map>

#include "core/check/repair/workbench.h"
#include "core/images/tree/version_tree.h"

namespace logstor {

struct VersionPlan {
  // The initial record of the new catalog. It has only the old root of the namespaces, the id of
  // the disk's head, and the last ids given out.
  CatalogRecord catalog;
  // The versions to keep. Each image has one head, no version is pending deletion, and a parent has
  // a lower id than its children.
  std::map<VersionId, Version> versions;

  Pid parent_map_of(const Version& version) const {
    return version.parent == 0 ? kNullPid : versions.at(version_id(version.parent)).map.pid();
  }
};

// Decides which versions to keep and reports the losses, but does not change the store. A lost head
// of the disk is replaced by a copy of the disk's newest snapshot. If the head and all its
// snapshots are lost, the plan has an empty disk of `disk_size` bytes. If something is lost, this
// fails with kDamaged, unless the repair is a salvage (is allowed to discard what it cannot read).
// Errors from reading the store and from the progress callback are passed on.
Result<VersionPlan> plan_versions(Workbench& bench, uint64_t disk_size);
// Writes the plan as a new catalog, makes that the store's root object, and commits. The catalog
// has no zones yet and the forward maps are unchanged; MapRepair deals with both. Errors from the
// store, such as kNoSpace and kIo, are passed on. A failure can leave the new catalog half filled,
// and the repair must then be run again.
Result<Catalog> restore_versions(Workbench& bench, const VersionPlan& plan);

}  // namespace logstor
