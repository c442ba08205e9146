#include "core/namespaces/btree/btree_tally.h"

namespace logstor {

BTreeTally::BTreeTally(const ObjectReader& objects, const LogCosts& costs)
    : objects_(objects),
      slot_cost_(costs.write(sizeof(Reference), 1, 1) + costs.write(sizeof(Le64))),
      split_cost_{costs.allocate(btree_shape(Values::kReferences, 0)) +
                      costs.write(sizeof(BTreeNode), kBTreeSlots) +
                      costs.write(sizeof(BTreeNode), kBTreeSlots, kBTreeSlots) + slot_cost_,
                  sphere::footprint(sizeof(BTreeNode))} {}

Result<Cost> BTreeTally::add(uint64_t tree, Pid root, uint64_t key, bool may_insert) {
  const BTree::Path path = TRY(BTree(objects_, root).path_to(key));
  // Two slots for each level, because a child whose key decreases may move to another slot.
  Cost cost{2 * path.size() * slot_cost_};
  for (size_t level = 0; may_insert; ++level) {
    const BTree::Step* step = level < path.size() ? &path[path.size() - 1 - level] : nullptr;
    const uint64_t inserted = inserts_[step != nullptr ? std::pair(raw(step->node), size_t{0})
                                                       : std::pair(tree, level + 1)]++;
    // A new root starts with the old one in it.
    const uint64_t items = inserted + (step != nullptr ? step->used_slots : level == 0 ? 0 : 1);
    const bool is_new_root = step == nullptr && inserted == 0;
    may_insert = !is_new_root && items % kBTreeSlots == 0;
    if (is_new_root || may_insert) cost += split_cost_;
  }
  return cost;
}

}  // namespace logstor
