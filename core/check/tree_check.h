// Checks the snapshot tree: the links between its versions (snapshots and writable images), the
// index of labels, the list of versions that are pending deletion, and the catalog's counts of
// snapshots and clones. It changes nothing and takes no lock, so the caller must have the store to
// itself.
#pragma once

#include "core/images/tree/version_tree.h"
#include "store/check/findings.h"

namespace logstor {

// Adds each inconsistency to `findings`. Fails only if the catalog, a version or the index of
// labels cannot be read (kDamaged or kIo), or if a link names a version that does not exist.
Status check_tree(const Catalog& catalog, const VersionTree& tree, sphere::Findings& findings);

}  // namespace logstor
