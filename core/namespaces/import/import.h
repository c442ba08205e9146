// Loads a folder of the host as a namespace, in one transaction. Thread-safe; the caller holds no
// lock of the core, and all else goes on meanwhile.
//
// Nodes, folders and small files are bulk-loaded, past the log. Large files are written the usual
// way, as unlinked files of a namespace that has no name yet, so a failure or a crash leaves them
// to the OrphanCleaner. One history then attaches the load, which takes over their maps, and names
// it.
#pragma once

#include "core/namespaces/namespaces.h"

namespace logstor {

// The namespace must be new, or empty. Files keep their owners only if the process is root.
Result<NamespaceInfo> import_tree(BlockLayer& blocks, InodeStore& inodes, OrphanList& orphans,
                                  const std::string& path, const std::string& name,
                                  const Progress& progress = {});

}  // namespace logstor
