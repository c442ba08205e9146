// Copies a directory tree of the host into a namespace, which appears complete or not at all.
// Thread-safe. The caller holds no lock of the core, and other requests go on meanwhile.
//
// Inodes, directories and small files are bulk-loaded, bypassing the log. Large files are written
// the usual way, as unlinked files of a namespace that has no name yet, so after a failure or a
// crash the OrphanCleaner frees them. One transaction then attaches the bulk load and gives the
// namespace its name. The loaded inodes take over the blocks of the large files.
#pragma once

#include "core/namespaces/namespaces.h"

namespace logstor {

// Imports the directory `path` as the namespace `name`. An empty namespace of that name is
// replaced. Hard links become separate files. Files keep their owners only if the process is root.
// Fails with kExists if the namespace exists and is not empty, with kLogFull if there are more
// large files than one transaction can take, and with kInvalid or kTooLarge for a name, a file or a
// depth that a namespace cannot hold. It passes on the errors of reading the source, of `progress`,
// and of InodeStore::change(), such as kNoSpace or kReadOnly. A failed commit stops the store
// (turns it read-only until it is reopened). If space runs out and some can be freed, the import
// starts over once.
Result<NamespaceInfo> import_tree(BlockLayer& blocks, InodeStore& inodes, OrphanList& orphans,
                                  const std::string& path, const std::string& name,
                                  const Progress& progress = {});

}  // namespace logstor
