// Finds folders that are inside themselves.
#pragma once

#include <absl/container/flat_hash_set.h>

#include "core/namespaces/edit/inode_view.h"

namespace logstor {

class Ancestry {
 public:
  explicit Ancestry(const NodeView& view) : view_(view) {}

  // False if the way up runs into a loop. Fails if a folder on it is missing.
  Result<bool> leads_to_top(Node folder) {
    absl::flat_hash_set<NodeId> passed;
    for (; folder.id != kObjectsFolder && !rooted_.contains(folder.id);
         folder = TRY(view_.node(folder.parent_id()))) {
      if (!passed.insert(folder.id).second) return false;
    }
    if (rooted_.size() > kMostRemembered) rooted_.clear();
    rooted_.merge(passed);
    return true;
  }

 private:
  static constexpr size_t kMostRemembered = 1 << 18;

  const NodeView& view_;
  absl::flat_hash_set<NodeId> rooted_;  // Some of those that lead to the top.
};

}  // namespace logstor
