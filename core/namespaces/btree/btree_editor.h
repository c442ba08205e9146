// Builds and changes B-trees. A node that overflows becomes as few nodes as hold its items, and one
// that is left empty goes. Nodes are never merged.
#pragma once

#include "core/namespaces/btree/btree.h"
#include "store/large/chunk_tree.h"

namespace logstor {

// `items` are in order. Returns the root.
Result<Pid> build_btree(Values values, std::span<const BTreeItem> items,
                        const sphere::CreatePiece& create);

// `changes` are in order, and a zero value removes its key. Returns the new root.
Result<Pid> edit_btree(History& history, Values values, Pid root,
                       std::span<const BTreeItem> changes);

}  // namespace logstor
