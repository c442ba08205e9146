// Looks up and scans the B-trees that hold directories, inode tables and orphan lists (see
// btree_format.h). It takes no lock, so the caller must keep the tree from changing. In an open
// engine, that means holding the namespaces' write lock or state lock. Reads fail with kDamaged if
// a node is invalid, and pass on kDamaged or kIo from reading a node.
#pragma once

#include <absl/container/inlined_vector.h>

#include "core/namespaces/btree/btree_format.h"

namespace logstor {

using BTreeItems = absl::InlinedVector<BTreeItem, kBTreeSlots>;

// Reads one node. `above` is the level of the node's parent, or nullopt for a root. Fails with
// kDamaged if the node's level does not fit, which keeps a damaged tree from causing a loop.
Result<BTreeNode> read_btree_node(const ObjectReader& objects, Pid pid,
                                  std::optional<unsigned> above);
// Returns the node's items with keys from `first` to `last` inclusive, sorted by key.
BTreeItems items_of(const BTreeNode& node, uint64_t first = 0, uint64_t last = UINT64_MAX);

class BTree {
 public:
  // Returns true to continue the scan, or false to stop it.
  using Visitor = std::function<Result<bool>(const BTreeItem&)>;
  // One node on a path, and how many of its slots are in use.
  struct Step {
    Pid node;
    unsigned used_slots;
  };
  using Path = absl::InlinedVector<Step, 8>;

  BTree(const ObjectReader& objects, Pid root) : objects_(objects), root_(root) {}

  // Returns the value of `key`, or zero if the tree has no such key.
  Result<uint64_t> find(uint64_t key) const;
  // Visits the items with keys from `first` to `last` inclusive, in order. Returns false if the
  // visitor stopped the scan, and the visitor's error if it failed. The visitor must not change the
  // tree.
  Result<bool> scan(uint64_t first, uint64_t last, const Visitor& visit) const;
  // Returns the nodes from the root to the leaf in which `key` belongs. The path of an empty tree
  // is empty.
  Result<Path> path_to(uint64_t key) const;

 private:
  const ObjectReader& objects_;
  Pid root_;
};

}  // namespace logstor
