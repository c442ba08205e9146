#include "core/blocks/map/map_editor.h"

#include "core/blocks/map/forward_map.h"

namespace logstor {
namespace {

// Makes `child` the leaf at `key`, and returns the map's root.
Result<Pid> link(const MapWriteToken& token, History& history, const TreePath& own,
                 const TreePath& parent, uint64_t key, Pid child) {
  for (unsigned level = kTreeLevels; level-- > 0;) {
    const uint32_t slot = slot_at(level, key);
    const bool in_place = own[level] != kNullPid && own[level] != parent[level];
    MapNode node;
    if (!in_place || child == kNullPid) {
      node = TRY(MapNode::read(token, own[level]));
      node.set_child(slot, child);
      if (node.empty()) continue;
    }
    if (in_place) {
      TRY(MapNode::write_child(token, history, own[level], slot, child));
      return own[0];
    }
    child = TRY(node.create(history));
  }
  return child;
}

}  // namespace

Status edit_leaf(const MapWriteToken& token, History& history, MapHead& head, Pid parent_map,
                 std::span<const Mapping> changes, std::vector<Sector>& stale) {
  const uint64_t key = leaf_of(changes.front().block);
  const TreePath own = TRY(find_path(token, head.root, key));
  const TreePath parent = TRY(find_path(token, parent_map, key));
  const bool shared = own.back() == parent.back();
  const MapLeaf before = TRY(MapLeaf::read(token, own.back()));
  const MapLeaf inherited = shared ? before : TRY(MapLeaf::read(token, parent.back()));

  MapLeaf after = before;
  uint64_t mapped_blocks = head.mapped_blocks;
  bool changed = false;
  for (const auto& [block, entry] : changes) {
    const size_t slot = slot_in_leaf(block);
    const MapEntry old = before.entry(slot);
    if (old.is_mapped() && old.sector() != inherited.entry(slot).sector())
      stale.push_back(old.sector());
    mapped_blocks = mapped_blocks + (entry.is_mapped() ? 1 : 0) - (old.is_mapped() ? 1 : 0);
    changed = changed || old.is_mapped() || entry.is_mapped();
    after.set_entry(slot, entry);
  }
  if (!changed) return {};
  // A damaged map can lead to the same leaf from every key. Discarding such a map would never end,
  // but its count of blocks soon wraps below zero.
  if (mapped_blocks > TRY(token.objects().most_objects(MapLeaf::kMinSize)) * kLeafBlocks) {
    return fail(Fault::kDamaged, "a map miscounts its blocks");
  }

  if (after.empty()) {
    head.root = TRY(link(token, history, own, parent, key, kNullPid));
  } else if (shared || own.back() == kNullPid) {
    head.root = TRY(link(token, history, own, parent, key, TRY(after.create(history))));
  } else {
    TRY(after.overwrite(token, history, own.back(), before));
  }
  head.mapped_blocks = mapped_blocks;
  return {};
}

}  // namespace logstor
