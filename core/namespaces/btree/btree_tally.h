// Computes an upper bound on the log and object space that pending B-tree changes will need when
// they are committed, with one edit_btree() call for each tree. Changes are added one at a time.
// The trees must not change until clear(), because the bound depends on which leaf each change
// falls in and on how full the nodes are. Not thread-safe: EditBudget calls it under the
// namespaces' write lock.
#pragma once

#include <absl/container/flat_hash_map.h>

#include "core/namespaces/btree/btree.h"

namespace logstor {

// The bytes of log and of object space that a history (transaction) needs.
struct Cost {
  uint64_t log = 0;
  uint64_t space = 0;

  Cost& operator+=(const Cost& other) {
    log += other.log;
    space += other.space;
    return *this;
  }
};

class BTreeTally {
 public:
  BTreeTally(const ObjectReader& objects, const LogCosts& costs);

  // Records a change to `key` in the tree at `root`, and returns how much that adds to the bound.
  // `tree` is any number that identifies the tree uniquely. `may_insert` is false if the change
  // cannot add a key. Fails with kDamaged or kIo if a node is invalid or unreadable, and then
  // records nothing.
  Result<Cost> add(uint64_t tree, Pid root, uint64_t key, bool may_insert);
  void clear() { inserts_.clear(); }

 private:
  const ObjectReader& objects_;
  uint64_t slot_cost_;
  Cost split_cost_;
  // The insertions counted so far for each node. The key is (PID, 0) for an existing node, and
  // (tree, level + 1) for a level that the tree does not have yet.
  absl::flat_hash_map<std::pair<uint64_t, size_t>, uint64_t> inserts_;
};

}  // namespace logstor
