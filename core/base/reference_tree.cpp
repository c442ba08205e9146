#include "core/base/reference_tree.h"

namespace logstor {

Result<TreePath> find_path(const ObjectReader& objects, Pid root, uint64_t key) {
  TreePath path{root};
  for (unsigned level = 0; level < kTreeLevels && path[level] != kNullPid; ++level) {
    path[level + 1] = TRY(objects.read_reference(path[level], slot_at(level, key)));
  }
  return path;
}

Status ReferenceTree::put(History& history, uint64_t key, Pid value) const {
  const TreePath path = TRY(find_path(*objects_, root_, key));
  for (unsigned level = kTreeLevels - 1; level > 0; --level) {
    const uint32_t slot = slot_at(level, key);
    if (path[level] == kNullPid) {
      if (value == kNullPid) continue;
      const Pid node = TRY(history.allocate(kTreeNodeShape));
      TRY(history.write_reference(node, slot, value));
      value = node;
      continue;
    }
    if (value == kNullPid) {
      auto node = TRY(objects_->read<TreeNode>(path[level]));
      node[slot] = {};
      if (sphere::is_zero(bytes_of(node))) continue;
    }
    return history.write_reference(path[level], slot, value);
  }
  return history.write_reference(root_, slot_at(0, key), value);
}

uint64_t ReferenceTree::put_log_cost(const LogCosts& costs) {
  return kTreeLevels * (costs.allocate(kTreeNodeShape) + costs.write(sizeof(Reference), 1, 1));
}

Result<std::optional<ReferenceTree::Item>> ReferenceTree::seek(Pid node, unsigned level,
                                                               uint64_t key, bool upwards) const {
  if (node == kNullPid || key >= kTreeKeys) return std::nullopt;
  if (level == kTreeLevels) return Item{key, node};
  const auto children = TRY(objects_->read<TreeNode>(node));
  // Otherwise a few nodes that all lead to an empty one would take millions of reads.
  if (level != 0 && sphere::is_zero(bytes_of(children))) {
    return fail(Fault::kDamaged, "object {:#x} is an empty node of a tree", raw(node));
  }
  const uint64_t below = (uint64_t{1} << slot_shift(level)) - 1;
  // Stepping down from slot 0 wraps around, which ends the loop too.
  for (uint32_t slot = slot_at(level, key); slot < kFanout; upwards ? ++slot : --slot) {
    if (children[slot].pid() != kNullPid) {
      if (const auto found = TRY(seek(children[slot].pid(), level + 1, key, upwards))) return found;
    }
    key = upwards ? (key | below) + 1 : (key & ~below) - 1;
  }
  return std::nullopt;
}

}  // namespace logstor
