#include "core/namespaces/btree/btree.h"

#include <algorithm>

namespace logstor {
namespace {

// Returns the slot of an inner node whose subtree covers `key`: the one with the greatest key not
// above `key`, or else the one with the least key.
BTreeItem child_for(const BTreeNode& node, uint64_t key) {
  BTreeItem before{0, 0};
  BTreeItem after{UINT64_MAX, 0};
  for (size_t slot = 0; slot < kBTreeSlots; ++slot) {
    const BTreeItem item{node.keys[slot], node.values[slot]};
    if (item.value == 0) continue;
    if (item.key <= key && item.key >= before.key) before = item;
    if (item.key > key && item.key <= after.key) after = item;
  }
  return before.value != 0 ? before : after;
}

// A range scan. It checks that each node has at least one key, and only keys in the range that its
// parent assigns to it. So no node is visited twice, even if several nodes of a damaged tree point
// to it.
struct Scan {
  const ObjectReader& objects;
  uint64_t first;
  uint64_t last;
  const BTree::Visitor& visit;

  Result<bool> descend(Pid pid, std::optional<unsigned> above, uint64_t least,
                       uint64_t most) const {
    const BTreeNode node = TRY(read_btree_node(objects, pid, above));
    const unsigned level = node.level;
    const BTreeItems items = items_of(node, level == 0 ? first : child_for(node, first).key, last);
    if (!keys_are_within(node, least, most) ||
        std::ranges::adjacent_find(items, {}, &BTreeItem::key) != items.end()) {
      return fail(Fault::kDamaged, "object {:#x} is not a valid node of a B-tree", raw(pid));
    }
    for (auto item = items.begin(); item != items.end(); ++item) {
      const uint64_t end = item + 1 == items.end() ? most : item[1].key - 1;
      if (!TRY(level == 0 ? visit(*item) : descend(Pid{item->value}, level, item->key, end))) {
        return false;
      }
    }
    return true;
  }

  static bool keys_are_within(const BTreeNode& node, uint64_t least, uint64_t most) {
    bool is_used = false;
    for (size_t slot = 0; slot < kBTreeSlots; ++slot) {
      if (node.values[slot] == 0) continue;
      if (node.keys[slot] < least || node.keys[slot] > most) return false;
      is_used = true;
    }
    return is_used;
  }
};

}  // namespace

Result<BTreeNode> read_btree_node(const ObjectReader& objects, Pid pid,
                                  std::optional<unsigned> above) {
  Result<BTreeNode> node = objects.read<BTreeNode>(pid);
  if (node && (above ? node->level + 1U != *above : node->level > kMaxBTreeLevel)) {
    return fail(Fault::kDamaged, "object {:#x} is at the wrong level of a B-tree", raw(pid));
  }
  return node;
}

BTreeItems items_of(const BTreeNode& node, uint64_t first, uint64_t last) {
  BTreeItems items;
  for (size_t slot = 0; slot < kBTreeSlots; ++slot) {
    const BTreeItem item{node.keys[slot], node.values[slot]};
    if (item.key >= first && item.key <= last && item.value != 0) items.push_back(item);
  }
  std::ranges::sort(items);
  return items;
}

Result<uint64_t> BTree::find(uint64_t key) const {
  uint64_t value = 0;
  TRY(scan(key, key, [&](const BTreeItem& item) -> Result<bool> {
    value = item.value;
    return false;
  }));
  return value;
}

Result<bool> BTree::scan(uint64_t first, uint64_t last, const Visitor& visit) const {
  if (root_ == kNullPid) return true;
  return Scan{objects_, first, last, visit}.descend(root_, std::nullopt, 0, UINT64_MAX);
}

Result<BTree::Path> BTree::path_to(uint64_t key) const {
  Path path;
  std::optional<unsigned> above;
  for (Pid pid = root_; pid != kNullPid;) {
    const BTreeNode node = TRY(read_btree_node(objects_, pid, above));
    const auto free_slots = static_cast<unsigned>(std::ranges::count(node.values, Le64{0}));
    path.push_back({pid, kBTreeSlots - free_slots});
    above = node.level;
    pid = node.level == 0 ? kNullPid : Pid{child_for(node, key).value};
  }
  return path;
}

}  // namespace logstor
