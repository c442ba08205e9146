#include "core/blocks/map/map_node.h"

namespace logstor {

Result<MapNode> MapNode::read(const ReadToken& token, Pid pid) {
  static_assert(sizeof(children_) == 2048 && sizeof(children_) == kShape.size);
  MapNode node;
  if (pid != kNullPid) TRY(token.objects().read(pid, 0, mutable_bytes_of(node.children_)));
  return node;
}

bool MapNode::operator==(const MapNode& other) const {
  return std::ranges::equal(bytes_of(children_), bytes_of(other.children_));
}

Status MapNode::write_child(const MapWriteToken& /*token*/, History& history, Pid pid,
                            uint32_t slot, Pid child) {
  return history.write_reference(pid, slot, child);
}

Result<MapLeaf> MapLeaf::read(const ReadToken& token, Pid pid) {
  static_assert(sizeof(entries_) == 768 && sizeof(entries_) == kShape.size);
  MapLeaf leaf;
  TRY(read_entries(token, pid, 0, leaf.entries_));
  return leaf;
}

Status MapLeaf::read_entries(const ReadToken& token, Pid pid, size_t first_slot,
                             std::span<MapEntry> out) {
  if (pid != kNullPid) {
    return token.objects().read(pid, first_slot * sizeof(MapEntry), std::as_writable_bytes(out));
  }
  std::ranges::fill(out, MapEntry{});
  return {};
}

Status MapLeaf::overwrite(const MapWriteToken& /*token*/, History& history, Pid pid,
                          const MapLeaf& before) const {
  return history.write_changes(pid, 0, bytes_of(before.entries_), bytes_of(entries_));
}

}  // namespace logstor
