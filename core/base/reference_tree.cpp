#include "core/base/reference_tree.h"

namespace logstor {

namespace {

struct ReferenceNode {
  static Result<ReferenceNode> read(const ObjectReader& objects, Pid pid) {
    return objects.read<ReferenceNode>(pid);
  }
  static Result<Pid> read_child(const ObjectReader& objects, Pid pid, uint32_t slot) {
    return objects.read_reference(pid, slot);
  }
  Pid child(uint32_t slot) const { return children[slot].pid(); }
  bool empty() const { return sphere::is_zero(bytes_of(children)); }

  std::array<Reference, kFanout> children;
};
static_assert(sizeof(ReferenceNode) == kReferenceNodeShape.size);

}  // namespace

Result<Pid> ReferenceTree::find(uint64_t key) const {
  return TRY(find_radix_path<ReferenceNode>(*objects_, root_, key)).back();
}

Result<std::optional<TreeItem>> ReferenceTree::at_or_after(uint64_t key) const {
  return seek_radix_item<ReferenceNode>(*objects_, root_, key, Direction::kUp);
}

Result<std::optional<TreeItem>> ReferenceTree::at_or_before(uint64_t key) const {
  return seek_radix_item<ReferenceNode>(*objects_, root_, key, Direction::kDown);
}

Status ReferenceTree::put(History& history, uint64_t key, Pid value) const {
  const TreePath path = TRY(find_radix_path<ReferenceNode>(*objects_, root_, key));
  for (unsigned level = kTreeLevels - 1; level > 0; --level) {
    const uint32_t slot = slot_at(level, key);
    if (path[level] == kNullPid) {
      if (value == kNullPid) continue;
      const Pid node = TRY(history.allocate(kReferenceNodeShape));
      TRY(history.write_reference(node, slot, value));
      value = node;
      continue;
    }
    if (value == kNullPid) {
      ReferenceNode node = TRY(ReferenceNode::read(*objects_, path[level]));
      node.children[slot] = {};
      if (node.empty()) continue;
    }
    return history.write_reference(path[level], slot, value);
  }
  return history.write_reference(root_, slot_at(0, key), value);
}

uint64_t ReferenceTree::put_log_cost(const LogCosts& costs) {
  return kTreeLevels * (costs.allocate(kReferenceNodeShape) + costs.write(sizeof(Reference), 1, 1));
}

}  // namespace logstor
