// Bounds what one edit_btree() on each of some trees will take, as their changes are gathered. The
// trees must stay as they are meanwhile, so that each change's leaf is known, and with it whether
// any node can overflow.
#pragma once

#include <absl/container/flat_hash_map.h>

#include "core/namespaces/btree/btree.h"

namespace logstor {

// Of a history.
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

  // What one more change adds. `tree` is any number that no other tree has.
  Result<Cost> add(uint64_t tree, Pid root, uint64_t key, bool may_insert);
  void clear() { inserts_.clear(); }

 private:
  const ObjectReader& objects_;
  uint64_t slot_cost_;
  Cost split_cost_;
  // By a node's PID and zero, or by the tree and one more than a level that it has yet to get.
  absl::flat_hash_map<std::pair<uint64_t, size_t>, uint64_t> inserts_;
};

}  // namespace logstor
