// Detects directory cycles, for checking and repair: it follows a directory's parent links to see
// whether they reach objects/, the directory above all namespaces.
//
// Not thread-safe, and takes no lock. Directories that were found to reach objects/ are cached, so
// the caller must not move such a directory into a cycle while this object is in use. `view` must
// outlive it.
#pragma once

#include <absl/container/flat_hash_set.h>

#include "core/namespaces/edit/inode_view.h"

namespace logstor {

class Ancestry {
 public:
  explicit Ancestry(const InodeView& view) : view_(view) {}

  // Returns true if the parent links of `directory` reach objects/, and false if they run into a
  // cycle. Fails with Refusal::kGone if an ancestor is missing, and with kDamaged or kIo if one
  // cannot be read.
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
  absl::flat_hash_set<InodeId> rooted_;  // A cache of directories that are known to reach objects/.
};

}  // namespace logstor
