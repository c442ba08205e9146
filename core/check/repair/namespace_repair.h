// Rebuilds the namespaces. A node names itself and its folder, so every B-tree and count is derived
// from the nodes that a search of the heap finds. A folder that is lost comes back in the root of
// its namespace, as lost+found-N, with all that was in it.
#pragma once

#include "core/check/repair/workbench.h"
#include "core/namespaces/inode/inode.h"

namespace logstor {

// `root` is that of the old B-tree of namespaces, which tells nodes from garbage as far as it can.
Status for_each_surviving_inode(Workbench& bench, Pid root,
                                const std::function<Status(const Inode&)>& visit);

// Returns the new root. The old trees stay until the caller drops them. Maps are not looked at.
Result<Pid> rebuild_namespaces(Workbench& bench, Pid root);

}  // namespace logstor
