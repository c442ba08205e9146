// Builds and modifies B-trees (see btree_format.h). A node that overflows is split into as few
// nodes as hold its items, and a node that becomes empty is dropped from the tree. Nodes are never
// merged. These functions take no lock. Nodes change in place, so the caller must keep other
// readers and writers away from the tree.
#pragma once

#include "core/namespaces/btree/btree.h"
#include "store/large/chunk_tree.h"

namespace logstor {

// Builds a tree from `items` and returns its root, or null if there are no items. The items must be
// sorted by key, with no key twice and no value of zero. `create` stores each node as an object.
// Fails only if `create` does.
Result<Pid> build_btree(Values values, std::span<const BTreeItem> items,
                        const sphere::CreatePiece& create);

// Applies `changes` within `history` (a transaction), and returns the new root, or null if the tree
// is now empty. `root` is null for an empty tree. `changes` must be sorted by key, with no key
// twice. Each change inserts or replaces its key, or removes it if the value is zero. Fails with
// kDamaged on an invalid node, and passes on the history's errors, such as kIo and kNoSpace. After
// a failure the tree may be partly changed, so the history must not be committed.
Result<Pid> edit_btree(History& history, Values values, Pid root,
                       std::span<const BTreeItem> changes);

}  // namespace logstor
