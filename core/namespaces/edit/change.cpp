#include "core/namespaces/edit/change.h"

namespace logstor {

InodeEdit& Change::edit(const Inode& inode) {
  if (const auto drafted = draft_.inodes.find(inode.id); drafted != draft_.inodes.end()) {
    return drafted->second;
  }
  replaced_.push_back(inode);
  const InodeEdit* earlier = before_.edit_of(inode.id);
  InodeEdit& edit = draft_.inodes[inode.id];
  edit = earlier != nullptr ? *earlier : InodeEdit{inode, inode.pid == kNullPid, inode.is_orphan()};
  edit.inode.changed = stored_time(now_);
  return edit;
}

Result<InodeEdit*> Change::add_inode(NamespaceId space, const NewInode& wanted) {
  Le64& last_serial = TRY(edit_namespace(space))->last_serial;
  if (last_serial >= kMaxSerial) {
    return fail(Fault::kNoSpace, "this namespace has used up its inode numbers; make a new one");
  }
  const InodeId id = inode_at(space, ++last_serial);
  InodeEdit& edit = draft_.inodes[id];
  edit.is_new = true;
  edit.inode.id = id;
  edit.inode.mode = wanted.mode;
  edit.inode.user = wanted.user;
  edit.inode.group = wanted.group;
  edit.inode.accessed = edit.inode.modified = edit.inode.changed = stored_time(now_);
  if (!wanted.target.empty()) set_content(edit, wanted.target);
  return &edit;
}

Result<InodeEdit*> Change::add_namespace(const NewInode& wanted) {
  Le64& last_id = TRY(edit_namespace(kTopNamespace))->last_serial;
  for (uint32_t tries = 1; tries < kNamespaceIds; ++tries) {
    last_id = last_id % (kNamespaceIds - 1) + 1;
    const auto id = static_cast<NamespaceId>(last_id.value());
    // The second test passes over one whose removal is yet to be committed.
    const Result<Namespace> taken = before_.space(id);
    if (taken || TRY(BTree(before_.objects(), before_.root()).find(raw(id))) != 0) continue;
    draft_.namespaces[id] = {};
    return add_inode(id, wanted);
  }
  return fail(Fault::kNoSpace, "a store holds at most {} namespaces", kNamespaceIds - 1);
}

Result<Namespace*> Change::edit_namespace(NamespaceId id) {
  if (!draft_.namespaces.contains(id)) draft_.namespaces.emplace(id, TRY(before_.space(id)));
  return &draft_.namespaces.at(id);
}

void Change::put_entry(const Inode& directory, uint64_t key, InodeEdit& child,
                       std::string_view name) {
  Inode& parent = edit_directory(directory);
  parent.size += 1;
  if (child.inode.is_directory()) parent.count += 1;
  // An object cannot change its size.
  if (name.size() != child.inode.name.size()) child.inode.pid = kNullPid;
  child.inode.name = name;
  child.inode.parent = raw(directory.id);
  draft_.entries[{directory.id, key}] = child.inode.id;
}

void Change::remove_entry(const Inode& directory, const Entry& entry) {
  Inode& parent = edit_directory(directory);
  parent.size -= 1;
  if (entry.inode.is_directory()) parent.count -= 1;
  draft_.entries[{directory.id, entry.key}] = kNoInode;
}

void Change::set_content(InodeEdit& edit, std::string content) {
  edit.inode.content_size = static_cast<uint32_t>(content.size());
  edit.inode.size = std::max<uint64_t>(edit.inode.size, content.size());
  edit.content = std::make_shared<const std::string>(std::move(content));
}

void Change::change_blocks(InodeEdit& file, BlockStep step) {
  INVARIANT(block_file_ == nullptr);
  block_file_ = &file;
  block_step_ = std::move(step);
}

Status Change::finish() {
  for (const Inode& inode : replaced_) {
    count_inode(*TRY(edit_namespace(namespace_of(inode.id))), inode, -1);
  }
  for (const auto& [id, edit] : draft_.inodes) {
    if (!edit.is_removed) count_inode(*TRY(edit_namespace(namespace_of(id))), edit.inode, 1);
  }
  return {};
}

void Change::move_into(Edits& edits) {
  for (const auto& [id, space] : draft_.namespaces) edits.namespaces.insert_or_assign(id, space);
  for (auto& [id, edit] : draft_.inodes) edits.inodes.insert_or_assign(id, std::move(edit));
  for (const auto& [key, id] : draft_.entries) edits.entries.insert_or_assign(key, id);
}

Inode& Change::edit_directory(const Inode& directory) {
  Inode& edited = edit(directory).inode;
  edited.modified = stored_time(now_);
  return edited;
}

}  // namespace logstor
