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

Items changed_entries_of(const Edits& edits, InodeId directory) {
  Items items;
  for (auto it = edits.entries.lower_bound({directory, 0});
       it != edits.entries.end() && it->first.directory == directory; ++it) {
    items.push_back({it->first.key, raw(it->second)});
  }
  return items;
}

Result<Pid> write_inode(History& history, const Edits& edits, const InodeEdit& edit) {
  Inode inode = edit.inode;
  if (inode.is_directory()) {
    const Items entries = changed_entries_of(edits, inode.id);
    inode.tree = Reference(TRY(edit_btree(history, Values::kNumbers, inode.tree.pid(), entries)));
  } else if (edit.body) {
    inode.tree = Reference(edit.body->map.root);
    inode.count = edit.body->map.mapped_blocks;
  }
  TRY(write_scalar(history, edit.content.get(), inode.content_size, inode.content));
  TRY(write_scalar(history, edit.xattrs.get(), inode.xattrs_size, inode.xattrs));
  return write_record(history, inode_shape(inode.name.size()), inode.pid, inode.encode());
}

Result<Pid> write_namespace(History& history, const Edits& edits, NamespaceId id) {
  const Namespace& space = edits.namespaces.at(id);
  Items table;
  Items orphans;
  if (space.pid == kNullPid) orphans.push_back(kOrphanAnchor);
  for (auto it = edits.inodes.lower_bound(inode_at(id, 0));
       it != edits.inodes.end() && namespace_of(it->first) == id; ++it) {
    const InodeEdit& edit = it->second;
    const uint64_t serial = serial_of(it->first);
    const Pid pid = edit.is_removed ? kNullPid : TRY(write_inode(history, edits, edit));
    if (edit.is_removed ? !edit.is_new : pid != edit.inode.pid) table.push_back({serial, raw(pid)});
    if (edit.is_orphan() != edit.was_orphan) {
      orphans.push_back({serial, edit.is_orphan() ? raw(it->first) : 0});
    }
  }
  NamespaceRecord record = space;
  record.inodes =
      Reference(TRY(edit_btree(history, Values::kReferences, space.inodes.pid(), table)));
  record.orphans =
      Reference(TRY(edit_btree(history, Values::kNumbers, space.orphans.pid(), orphans)));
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
    const Pid pid = space.inode_count == 0 ? kNullPid : TRY(write_namespace(history, edits, id));
    if (pid != space.pid) changes.push_back({raw(id), raw(pid)});
  }
  return edit_btree(history, Values::kReferences, root, changes);
}

}  // namespace logstor
