// Checks the links of the snapshot tree, its labels, and the catalog's counts of it.
#pragma once

#include "core/images/tree/version_tree.h"
#include "store/check/findings.h"

namespace logstor {

Status check_tree(const Catalog& catalog, const VersionTree& tree, sphere::Findings& findings);

}  // namespace logstor
