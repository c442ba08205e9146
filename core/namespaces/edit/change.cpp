#include "core/namespaces/edit/change.h"

namespace logstor {

NodeEdit& Change::edit(const Node& node) {
  if (const auto drafted = draft_.nodes.find(node.id); drafted != draft_.nodes.end()) {
    return drafted->second;
  }
  replaced_.push_back(node);
  const NodeEdit* earlier = before_.edit_of(node.id);
  NodeEdit& edit = draft_.nodes[node.id];
  edit = earlier != nullptr ? *earlier : NodeEdit{node, node.pid == kNullPid, node.is_untidy()};
  edit.node.changed = stored_time(now_);
  return edit;
}

Result<NodeEdit*> Change::add_node(NamespaceId space, const NewNode& wanted) {
  Le64& last_serial = TRY(edit_namespace(space))->last_serial;
  if (last_serial >= kMaxSerial) {
    return fail(Fault::kNoSpace, "this namespace has used up its inode numbers; make a new one");
  }
  const NodeId id = node_at(space, ++last_serial);
  NodeEdit& edit = draft_.nodes[id];
  edit.is_new = true;
  edit.node.id = id;
  edit.node.mode = wanted.mode;
  edit.node.user = wanted.user;
  edit.node.group = wanted.group;
  edit.node.accessed = edit.node.modified = edit.node.changed = stored_time(now_);
  if (!wanted.target.empty()) set_content(edit, wanted.target);
  return &edit;
}

Result<NodeEdit*> Change::add_namespace(const NewNode& wanted) {
  Le64& last_id = TRY(edit_namespace(kTopNamespace))->last_serial;
  for (uint32_t tries = 1; tries < kNamespaceIds; ++tries) {
    last_id = last_id % (kNamespaceIds - 1) + 1;
    const auto id = static_cast<NamespaceId>(last_id.value());
    // The second test passes over one whose removal is yet to be committed.
    const Result<Namespace> taken = before_.space(id);
    if (taken || TRY(BTree(before_.objects(), before_.root()).find(raw(id))) != 0) continue;
    draft_.namespaces[id] = {};
    return add_node(id, wanted);
  }
  return fail(Fault::kNoSpace, "a store holds at most {} namespaces", kNamespaceIds - 1);
}

Result<Namespace*> Change::edit_namespace(NamespaceId id) {
  if (!draft_.namespaces.contains(id)) draft_.namespaces.emplace(id, TRY(before_.space(id)));
  return &draft_.namespaces.at(id);
}

void Change::put_entry(const Node& folder, uint64_t key, NodeEdit& child, std::string_view name) {
  Node& parent = edit_folder(folder);
  parent.size += 1;
  if (child.node.is_folder()) parent.count += 1;
  // An object cannot change its size.
  if (name.size() != child.node.name.size()) child.node.pid = kNullPid;
  child.node.name = name;
  child.node.parent = raw(folder.id);
  draft_.entries[{folder.id, key}] = child.node.id;
}

void Change::take_entry(const Node& folder, const Entry& entry) {
  Node& parent = edit_folder(folder);
  parent.size -= 1;
  if (entry.node.is_folder()) parent.count -= 1;
  draft_.entries[{folder.id, entry.key}] = kNoNode;
}

void Change::set_content(NodeEdit& edit, std::string content) {
  edit.node.content_size = static_cast<uint32_t>(content.size());
  edit.node.size = std::max<uint64_t>(edit.node.size, content.size());
  edit.content = std::make_shared<const std::string>(std::move(content));
}

void Change::change_blocks(NodeEdit& file, BlockStep step) {
  INVARIANT(block_file_ == nullptr);
  block_file_ = &file;
  block_step_ = std::move(step);
}

Status Change::finish() {
  for (const Node& node : replaced_) {
    count_node(*TRY(edit_namespace(namespace_of(node.id))), node, -1);
  }
  for (const auto& [id, edit] : draft_.nodes) {
    if (!edit.is_removed) count_node(*TRY(edit_namespace(namespace_of(id))), edit.node, 1);
  }
  return {};
}

void Change::move_into(Edits& edits) {
  for (const auto& [id, space] : draft_.namespaces) edits.namespaces.insert_or_assign(id, space);
  for (auto& [id, edit] : draft_.nodes) edits.nodes.insert_or_assign(id, std::move(edit));
  for (const auto& [key, id] : draft_.entries) edits.entries.insert_or_assign(key, id);
}

Node& Change::edit_folder(const Node& folder) {
  Node& edited = edit(folder).node;
  edited.modified = stored_time(now_);
  return edited;
}

}  // namespace logstor
