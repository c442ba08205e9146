// The step of a repair that rebuilds the namespaces. Each inode stores its own id, its name and the
// id of its directory. So all B-trees and counts can be derived from the inodes that a search of
// the object heap finds. A lost directory is recreated as lost+found-N in the root of its
// namespace, with all its surviving children.
//
// Single-threaded, with no locks: the repair has the store to itself. A call fails with kDamaged if
// it would lose something and the repair is not a salvage, with kNoSpace, with a device's error, or
// if the user cancels.
#pragma once

#include "core/check/repair/workbench.h"
#include "core/namespaces/inode/inode.h"

namespace logstor {

// Searches the heap, and calls `visit` for each readable inode. `root` is the old B-tree of
// namespaces. Where that tree is readable, an inode that it does not list is garbage and is
// skipped.
Status for_each_surviving_inode(Workbench& bench, Pid root,
                                const std::function<Status(const Inode&)>& visit);

// Builds a new B-tree of namespaces, and returns its root. The old trees under `root` remain until
// the caller drops its reference. The files' forward maps are left to MapRepair.
Result<Pid> rebuild_namespaces(Workbench& bench, Pid root);

}  // namespace logstor
