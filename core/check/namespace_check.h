// Checks the namespaces: that folders and nodes agree and form trees, that contents can be read,
// and that every count is right.
#pragma once

#include "core/namespaces/edit/inode_view.h"
#include "store/check/findings.h"

namespace logstor {

struct NamespaceCheckHooks {
  // Fails, and goes on failing, once the user has stopped the check.
  std::function<Status()> report_progress;
  // Walks a large file's map.
  std::function<Result<uint64_t>(const InodeView&, const Inode&)> count_blocks;
};

// False if it could not walk every file's map. Fails only if the user stops it.
Result<bool> check_namespaces(sphere::Store& store, Pid root, const NamespaceCheckHooks& hooks,
                              sphere::Findings& findings);

}  // namespace logstor
