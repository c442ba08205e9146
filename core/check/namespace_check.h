// Checks the namespaces (the file trees under objects/): that directory entries and inodes agree
// and form trees, that inline contents and extended attributes can be read, and that every stored
// count is right. It changes nothing and takes no lock, so the caller must have the store to
// itself.
#pragma once

#include "core/namespaces/edit/inode_view.h"
#include "store/check/findings.h"

namespace logstor {

struct NamespaceCheckHooks {
  // Both hooks are required. This one is called often. Once the user has cancelled the check, this
  // must fail on every call.
  std::function<Status()> report_progress;
  // Returns the number of blocks that a large file's forward map has. Fails if the map is
  // unreadable.
  std::function<Result<uint64_t>(const InodeView&, const Inode&)> count_blocks;
};

// Checks the B-tree of namespaces at `root`, and adds each problem to `findings`. Returns true if
// the forward map of every file was walked, and false if damage may have hidden some. Fails only if
// `hooks.report_progress` does: read errors become findings.
Result<bool> check_namespaces(sphere::Store& store, Pid root, const NamespaceCheckHooks& hooks,
                              sphere::Findings& findings);

}  // namespace logstor
