// Reads a B-tree. It takes no locks: the caller keeps changes out.
#pragma once

#include <absl/container/inlined_vector.h>

#include "core/namespaces/btree/btree_format.h"

namespace logstor {

using BTreeItems = absl::InlinedVector<BTreeItem, kBTreeSlots>;

// `above` is the level of the node's parent. Checking it keeps a damaged tree from looping.
Result<BTreeNode> read_btree_node(const ObjectReader& objects, Pid pid,
                                  std::optional<unsigned> above);
// The node's items with keys from `first` to `last`, in order.
BTreeItems items_of(const BTreeNode& node, uint64_t first = 0, uint64_t last = UINT64_MAX);

class BTree {
 public:
  // Returns whether to go on.
  using Visitor = std::function<Result<bool>(const BTreeItem&)>;
  struct Step {
    Pid node;
    unsigned used_slots;
  };
  using Path = absl::InlinedVector<Step, 8>;

  BTree(const ObjectReader& objects, Pid root) : objects_(objects), root_(root) {}

  // Zero if there is no such key.
  Result<uint64_t> find(uint64_t key) const;
  // Visits the items from `first` to `last` in order. False if the visitor stopped it.
  Result<bool> scan(uint64_t first, uint64_t last, const Visitor& visit) const;
  // From the root to the leaf in which the key belongs.
  Result<Path> path_to(uint64_t key) const;

 private:
  const ObjectReader& objects_;
  Pid root_;
};

}  // namespace logstor
