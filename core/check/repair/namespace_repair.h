// The step of a repair that rebuilds the namespaces (the file trees under objects/). Each inode
// stores its own id, its name and the id of its directory. So the repair searches all stored
// objects (the heap) for inodes, and derives every B-tree and count from those. A lost directory is
// recreated as lost+found-N in the root of its namespace, with all its surviving children.
//
// Single-threaded, with no locks: the repair has the store to itself. A call that would lose
// something fails with kDamaged, unless the repair is a salvage (is allowed to discard what it
// cannot read). Errors from the store, such as kNoSpace and kIo, and from the callbacks are passed
// on. A failure leaves the repair half done, to be run again.
#pragma once

#include "core/check/repair/workbench.h"
#include "core/namespaces/inode/inode.h"

namespace logstor {

// Searches the heap, and calls `visit` for each readable inode. `root` is the old B-tree of
// namespaces. Where that tree is readable, an inode that it does not list is garbage and is
// skipped.
Status for_each_surviving_inode(Workbench& bench, Pid root,
                                const std::function<Status(const Inode&)>& visit);

// Builds a new B-tree of namespaces, and returns its root, which the caller stores and commits.
// Inodes are changed in place, and unlinked ones are left out. The old trees under `root` remain
// until the caller drops its reference. The files' forward maps are left to MapRepair. Also fails
// with kTooLarge if a namespace has no inode number left for a lost+found directory.
Result<Pid> rebuild_namespaces(Workbench& bench, Pid root);

}  // namespace logstor
