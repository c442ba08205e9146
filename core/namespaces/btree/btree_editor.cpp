#include "core/namespaces/btree/btree_editor.h"

#include <algorithm>

namespace logstor {
namespace {

using Items = std::vector<BTreeItem>;

// Past this many changed slots, logging the whole node takes less than logging each.
constexpr size_t kMostSlotWrites = 12;

// Removes the items for one node from the front of `items`, and returns them. Items are spread
// evenly over the nodes, unless `fill_up` is set: a tree that grows only at its end needs no free
// slots in earlier nodes.
std::span<const BTreeItem> take_share(std::span<const BTreeItem>& items, bool fill_up) {
  const size_t nodes = sphere::divide_up(items.size(), kBTreeSlots);
  const size_t count = nodes > 1 && fill_up ? kBTreeSlots : sphere::divide_up(items.size(), nodes);
  return std::exchange(items, items.subspan(count)).first(count);
}

// Puts `items` in new nodes, and adds those to `parents`.
Status pack(Values values, unsigned level, std::span<const BTreeItem> items, bool fill_up,
            const sphere::CreatePiece& create, Items& parents) {
  while (!items.empty()) {
    const std::span<const BTreeItem> share = take_share(items, fill_up);
    BTreeNode node{};
    node.level = static_cast<uint8_t>(level);
    for (size_t slot = 0; slot < share.size(); ++slot) {
      node.keys[slot] = share[slot].key;
      node.values[slot] = share[slot].value;
    }
    const Pid pid = TRY(create(btree_shape(values, level), bytes_of(node)));
    parents.push_back({share.front().key, raw(pid)});
  }
  return {};
}

// Builds parent levels, from `level` upward, until one root remains, and returns that root.
Result<Pid> build_upper_levels(Values values, unsigned level, Items nodes,
                               const sphere::CreatePiece& create) {
  for (; nodes.size() > 1; ++level) {
    TRY(pack(values, level, std::exchange(nodes, {}), true, create, nodes));
  }
  return nodes.empty() ? kNullPid : Pid{nodes.front().value};
}

Items merge(std::span<const BTreeItem> items, std::span<const BTreeItem> changes) {
  Items merged;
  std::ranges::set_union(changes, items, std::back_inserter(merged), {}, &BTreeItem::key,
                         &BTreeItem::key);
  std::erase_if(merged, [](const BTreeItem& item) { return item.value == 0; });
  return merged;
}

// Returns `node` changed to hold exactly `items`. A key that remains keeps its slot, so that few
// slots have to be logged.
BTreeNode refill(BTreeNode node, std::span<const BTreeItem> items) {
  std::vector<bool> placed(items.size());
  for (size_t slot = 0; slot < kBTreeSlots; ++slot) {
    if (node.values[slot] == 0) continue;
    const auto found =
        std::ranges::lower_bound(items, node.keys[slot].value(), {}, &BTreeItem::key);
    const bool stays = found != items.end() && found->key == node.keys[slot];
    node.values[slot] = stays ? found->value : 0;
    if (stays) placed[static_cast<size_t>(found - items.begin())] = true;
  }
  for (size_t index = 0, slot = 0; index < items.size(); ++index) {
    if (placed[index]) continue;
    while (node.values[slot] != 0) ++slot;
    node.keys[slot] = items[index].key;
    node.values[slot] = items[index].value;
  }
  return node;
}

class Editor {
 public:
  Editor(History& history, Values values) : history_(history), values_(values) {}

  Result<Pid> edit_tree(Pid root, std::span<const BTreeItem> changes) {
    if (root == kNullPid) return build_btree(values_, merge({}, changes), create_);
    const unsigned level = TRY(read_btree_node(history_.objects(), root, std::nullopt)).level;
    Items nodes;
    TRY(edit({UINT64_MAX, raw(root)}, level + 1, changes, nodes));
    for (root = TRY(build_upper_levels(values_, level + 1, std::move(nodes), create_));
         root != kNullPid;) {
      const BTreeNode node = TRY(read_btree_node(history_.objects(), root, std::nullopt));
      if (node.level == 0) break;
      const BTreeItems children = items_of(node);
      if (children.size() != 1) break;
      TRY(read_btree_node(history_.objects(), Pid{children.front().value}, node.level));
      root = Pid{children.front().value};
    }
    return root;
  }

 private:
  // Applies `changes` to the subtree at `self`, and adds to `parents` the nodes that replace it:
  // none if it became empty, and several if it split.
  Status edit(BTreeItem self, unsigned above, std::span<const BTreeItem> changes, Items& parents) {
    const Pid pid{self.value};
    const BTreeNode node = TRY(read_btree_node(history_.objects(), pid, above));
    const BTreeItems before = items_of(node);
    if (before.empty() || std::ranges::adjacent_find(before, {}, &BTreeItem::key) != before.end()) {
      return fail(Fault::kDamaged, "object {:#x} is not a valid node of a B-tree", raw(pid));
    }
    const Items after =
        node.level == 0 ? merge(before, changes) : TRY(edit_children(before, node.level, changes));
    if (after.empty()) return {};
    const bool appended =
        changes.front().key >= before.back().key && values_ == Values::kReferences;
    std::span<const BTreeItem> rest(after);
    TRY(write(pid, node, refill(node, take_share(rest, appended))));
    parents.push_back({std::min(self.key, after.front().key), self.value});
    return pack(values_, node.level, rest, appended, create_, parents);
  }

  Result<Items> edit_children(const BTreeItems& children, unsigned level,
                              std::span<const BTreeItem> changes) {
    Items after;
    for (auto child = children.begin(); child != children.end(); ++child) {
      const auto end = child + 1 == children.end()
                           ? changes.end()
                           : std::ranges::lower_bound(changes, child[1].key, {}, &BTreeItem::key);
      if (end == changes.begin()) {
        after.push_back(*child);
      } else {
        TRY(edit(*child, level, {changes.begin(), end}, after));
      }
      changes = {end, changes.end()};
    }
    return after;
  }

  Status write(Pid pid, const BTreeNode& before, const BTreeNode& after) {
    std::vector<size_t> slots;
    for (size_t slot = 0; slot < kBTreeSlots; ++slot) {
      if (before.keys[slot] != after.keys[slot] || before.values[slot] != after.values[slot]) {
        slots.push_back(slot);
      }
    }
    if (slots.size() > kMostSlotWrites) {
      return history_.write_changes(pid, 0, bytes_of(before), bytes_of(after));
    }
    for (const size_t slot : slots) {
      TRY(history_.write_changes(pid, offsetof(BTreeNode, values) + slot * sizeof(Le64),
                                 bytes_of(before.values[slot]), bytes_of(after.values[slot])));
      TRY(history_.write_changes(pid, offsetof(BTreeNode, keys) + slot * sizeof(Le64),
                                 bytes_of(before.keys[slot]), bytes_of(after.keys[slot])));
    }
    return {};
  }

  History& history_;
  const Values values_;
  const sphere::CreatePiece create_ = [this](Shape shape, Bytes contents) {
    return history_.create(shape, sphere::load<BTreeNode>(contents));
  };
};

}  // namespace

Result<Pid> build_btree(Values values, std::span<const BTreeItem> items,
                        const sphere::CreatePiece& create) {
  Items leaves;
  TRY(pack(values, 0, items, true, create, leaves));
  return build_upper_levels(values, 1, std::move(leaves), create);
}

Result<Pid> edit_btree(History& history, Values values, Pid root,
                       std::span<const BTreeItem> changes) {
  if (changes.empty()) return root;
  return Editor(history, values).edit_tree(root, changes);
}

}  // namespace logstor
