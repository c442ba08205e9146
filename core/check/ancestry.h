// Finds folders that are inside themselves.
#pragma once

#include <absl/container/flat_hash_set.h>

#include "core/namespaces/edit/inode_view.h"

namespace logstor {

class Ancestry {
 public:
  explicit Ancestry(const InodeView& view) : view_(view) {}

  // False if the way up runs into a loop. Fails if a folder on it is missing.
  Result<bool> leads_to_top(Inode directory) {
    absl::flat_hash_set<InodeId> passed;
    for (; directory.id != kObjectsDirectory && !rooted_.contains(directory.id);
         directory = TRY(view_.inode(directory.parent_id()))) {
      if (!passed.insert(directory.id).second) return false;
    }
    if (rooted_.size() > kMostRemembered) rooted_.clear();
    rooted_.merge(passed);
    return true;
  }

 private:
  static constexpr size_t kMostRemembered = 1 << 18;

  const InodeView& view_;
  absl::flat_hash_set<InodeId> rooted_;  // Some of those that lead to the top.
};

}  // namespace logstor
