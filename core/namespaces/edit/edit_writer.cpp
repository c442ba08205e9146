#include "core/namespaces/edit/edit_writer.h"

#include "core/namespaces/btree/btree_editor.h"
#include "core/namespaces/edit/file_body.h"
#include "store/large/whole_object.h"

namespace logstor {
namespace {

using Items = std::vector<BTreeItem>;

Status write_scalar(History& history, const std::string* changed, size_t size, Reference& place) {
  if (size == 0) {
    place = {};
  } else if (changed != nullptr) {
    const Bytes bytes = bytes_of_text(*changed).first(size);
    place = Reference(TRY(sphere::create_object(history, sphere::Layout::scalar(size), bytes)));
  }
  return {};
}

Items entries_of(const Edits& edits, NodeId folder) {
  Items items;
  for (auto it = edits.entries.lower_bound({folder, 0});
       it != edits.entries.end() && it->first.folder == folder; ++it) {
    items.push_back({it->first.key, raw(it->second)});
  }
  return items;
}

Result<Pid> write_node(History& history, const Edits& edits, const NodeEdit& edit) {
  Node node = edit.node;
  if (node.is_folder()) {
    const Items entries = entries_of(edits, node.id);
    node.tree = Reference(TRY(edit_btree(history, Values::kNumbers, node.tree.pid(), entries)));
  } else if (edit.body) {
    node.tree = Reference(edit.body->map.root);
    node.count = edit.body->map.mapped_blocks;
  }
  TRY(write_scalar(history, edit.content.get(), node.content_size, node.content));
  TRY(write_scalar(history, edit.xattrs.get(), node.xattrs_size, node.xattrs));
  return write_record(history, node_shape(node.name.size()), node.pid, node.encode());
}

Result<Pid> write_namespace(History& history, const Edits& edits, NamespaceId id) {
  const Namespace& space = edits.namespaces.at(id);
  Items table;
  Items untidy;
  if (space.pid == kNullPid) untidy.push_back(kUntidyAnchor);
  for (auto it = edits.nodes.lower_bound(node_at(id, 0));
       it != edits.nodes.end() && namespace_of(it->first) == id; ++it) {
    const NodeEdit& edit = it->second;
    const uint64_t serial = serial_of(it->first);
    const Pid pid = edit.is_removed ? kNullPid : TRY(write_node(history, edits, edit));
    if (edit.is_removed ? !edit.is_new : pid != edit.node.pid) table.push_back({serial, raw(pid)});
    if (edit.is_untidy() != edit.was_untidy) {
      untidy.push_back({serial, edit.is_untidy() ? raw(it->first) : 0});
    }
  }
  NamespaceRecord record = space;
  record.nodes = Reference(TRY(edit_btree(history, Values::kReferences, space.nodes.pid(), table)));
  record.untidy = Reference(TRY(edit_btree(history, Values::kNumbers, space.untidy.pid(), untidy)));
  return write_record(history, kNamespaceShape, space.pid, bytes_of(record));
}

}  // namespace

Result<Pid> write_record(History& history, Shape shape, Pid pid, Bytes record) {
  std::vector<std::byte> before(record.size());
  if (pid == kNullPid) {
    pid = TRY(history.allocate(shape));
  } else {
    TRY(history.objects().read(pid, 0, before));
  }
  TRY(history.write_changes(pid, 0, before, record));
  return pid;
}

Result<Pid> write_edits(History& history, Pid root, const Edits& edits) {
  Items changes;
  for (const auto& [id, space] : edits.namespaces) {
    const Pid pid = space.node_count == 0 ? kNullPid : TRY(write_namespace(history, edits, id));
    if (pid != space.pid) changes.push_back({raw(id), raw(pid)});
  }
  return edit_btree(history, Values::kReferences, root, changes);
}

}  // namespace logstor
