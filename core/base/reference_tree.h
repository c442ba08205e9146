// A sparse array of object references with 32-bit keys, stored as a radix tree. The catalog keeps
// the versions, their labels and the zone directory in one each.
//
// It takes no lock, and the caller must let only one history (transaction) change the tree at a
// time. A new node is filled before it is linked, so a tree may be read during a change that
// removes no key. Calls pass on the errors of reading or changing an object. After a failed put(),
// the history must not be committed.
#pragma once

#include "core/base/radix_tree.h"

namespace logstor {

// Each node is a plain array of references.
constexpr Shape kReferenceNodeShape = Shape::reference_array(kFanout);

class ReferenceTree {
 public:
  // A null root stands for an empty tree, which cannot be changed.
  ReferenceTree(const ObjectReader& objects, Pid root) : objects_(&objects), root_(root) {}

  // Returns a null PID if the tree lacks the key.
  Result<Pid> find(uint64_t key) const;
  Result<std::optional<TreeItem>> at_or_after(uint64_t key) const;
  Result<std::optional<TreeItem>> at_or_before(uint64_t key) const;

  // Sets a key's value. A null value removes the key, and the nodes that this leaves empty.
  Status put(History& history, uint64_t key, Pid value) const;
  // The most log, and the most space for objects, that one put() takes.
  static uint64_t put_log_cost(const LogCosts& costs);
  static constexpr uint64_t kPutSpace =
      (kTreeLevels - 1) * sphere::footprint(kReferenceNodeShape.size);

 private:
  const ObjectReader* objects_;
  Pid root_;
};

}  // namespace logstor
