// Rebuilds the catalog and the snapshot tree. A version's record names itself and its parent, so a
// search of the heap finds all that survive, and everything else is derived from them.
#pragma once

#include <map>

#include "core/check/repair/workbench.h"
#include "core/images/tree/version_tree.h"

namespace logstor {

struct VersionPlan {
  // The references of the new catalog that stay, and its numbers.
  CatalogRecord catalog;
  // With one head for each image and nothing to reap. A parent has a lower id than its children.
  std::map<VersionId, Version> versions;

  Pid parent_map_of(const Version& version) const {
    return version.parent == 0 ? kNullPid : versions.at(version_id(version.parent)).map.pid();
  }
};

// It reports the losses, and changes nothing. `disk_size` is for a disk of which nothing is left.
Result<VersionPlan> plan_versions(Workbench& bench, uint64_t disk_size);
// Makes a new catalog the root. It has no zones, and the maps are as they were.
Result<Catalog> restore_versions(Workbench& bench, const VersionPlan& plan);

}  // namespace logstor
