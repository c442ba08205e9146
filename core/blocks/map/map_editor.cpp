#include "core/blocks/map/map_editor.h"

#include "core/blocks/map/forward_map.h"

namespace logstor {
namespace {

// Makes `child` the leaf at `key`, and returns the map's root.
Result<Pid> link(History& history, const TreePath& own, const TreePath& parent, uint64_t key,
                 Pid child) {
  for (unsigned level = kTreeLevels; level-- > 0;) {
    const uint32_t slot = slot_at(level, key);
    const bool in_place = own[level] != kNullPid && own[level] != parent[level];
    TreeNode node{};
    if (!in_place || child == kNullPid) {
      if (own[level] != kNullPid) node = TRY(history.objects().read<TreeNode>(own[level]));
      node[slot] = Reference(child);
      if (sphere::is_zero(bytes_of(node))) continue;
    }
    if (in_place) {
      TRY(history.write_reference(own[level], slot, child));
      return own[0];
    }
    child = TRY(history.create(kTreeNodeShape, node));
  }
  return child;
}

}  // namespace

Status edit_leaf(History& history, MapHead& head, Pid parent_map, std::span<const Mapping> changes,
                 std::vector<Sector>& stale) {
  const ObjectReader& objects = history.objects();
  const uint64_t key = leaf_of(changes.front().block);
  const TreePath own = TRY(find_path(objects, head.root, key));
  const TreePath parent = TRY(find_path(objects, parent_map, key));
  const bool shared = own.back() == parent.back();
  const MapLeaf before = TRY(read_leaf(objects, own.back()));
  const MapLeaf inherited = shared ? before : TRY(read_leaf(objects, parent.back()));

  MapLeaf after = before;
  uint64_t mapped_blocks = head.mapped_blocks;
  bool changed = false;
  for (const auto& [block, entry] : changes) {
    const size_t slot = slot_in_leaf(block);
    const MapEntry& old = before[slot];
    if (old.is_mapped() && old.sector() != inherited[slot].sector()) stale.push_back(old.sector());
    mapped_blocks = mapped_blocks + (entry.is_mapped() ? 1 : 0) - (old.is_mapped() ? 1 : 0);
    changed = changed || old.is_mapped() || entry.is_mapped();
    after[slot] = entry;
  }
  if (!changed) return {};
  // A count that falls below zero ends the discarding of a map that leads to one leaf for ever.
  if (mapped_blocks > TRY(objects.most_objects(sizeof(MapLeaf))) * kLeafBlocks) {
    return fail(Fault::kDamaged, "a map miscounts its blocks");
  }

  if (std::ranges::none_of(after, &MapEntry::is_mapped)) {
    head.root = TRY(link(history, own, parent, key, kNullPid));
  } else if (shared || own.back() == kNullPid) {
    head.root = TRY(link(history, own, parent, key, TRY(history.create(kLeafShape, after))));
  } else {
    TRY(history.write_changes(own.back(), 0, bytes_of(before), bytes_of(after)));
  }
  head.mapped_blocks = mapped_blocks;
  return {};
}

}  // namespace logstor
