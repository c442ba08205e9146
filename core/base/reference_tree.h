// A sparse array of object references with 32-bit keys, stored as a radix tree. The catalog keeps
// the versions, their labels and the zone directory in one such tree each.
//
// It takes no lock, and the caller must let only one history (transaction) change the tree at a
// time. A new node is filled before it is linked, so a tree may be read during a change that
// removes no key. Calls fail with kDamaged or kIo if a node is broken or unreadable. put() also
// passes on the history's errors, such as kNoSpace. After a failed put(), the history must not be
// committed.
#pragma once

#include "core/base/radix_tree.h"

namespace logstor {

// Each node is a plain array of references.
constexpr Shape kReferenceNodeShape = Shape::reference_array(kFanout);

class ReferenceTree {
 public:
  // A null root stands for an empty tree, which cannot be changed.
  ReferenceTree(const ObjectReader& objects, Pid root) : objects_(&objects), root_(root) {}

  // Returns a null PID if the tree lacks the key. For find() and put(), `key` must fit in 32 bits.
  Result<Pid> find(uint64_t key) const;
  // Return the item at `key`, or else the one with the next higher (after) or next lower (before)
  // key. They return nullopt if there is none, or if `key` does not fit in 32 bits.
  Result<std::optional<TreeItem>> at_or_after(uint64_t key) const;
  Result<std::optional<TreeItem>> at_or_before(uint64_t key) const;

  // Sets a key's value. A null value removes the key, and the nodes that this leaves empty.
  Status put(History& history, uint64_t key, Pid value) const;
  // Upper bounds for one put(): put_log_cost() for the log, and kPutSpace for new objects.
  static uint64_t put_log_cost(const LogCosts& costs);
  static constexpr uint64_t kPutSpace =
      (kTreeLevels - 1) * sphere::footprint(kReferenceNodeShape.size);

 private:
  const ObjectReader* objects_;
  Pid root_;
};

}  // namespace logstor
