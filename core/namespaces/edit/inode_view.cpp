#include "core/namespaces/edit/inode_view.h"

#include "core/base/text.h"
#include "store/large/whole_object.h"

namespace logstor {
namespace {

// Namespace 0 and objects/ are stored only once they have changed.
Namespace first_top_namespace() {
  Namespace top{};
  top.inode_count = 1;
  return top;
}

Inode first_objects_directory() {
  Inode directory{};
  directory.id = kObjectsDirectory;
  directory.mode = S_IFDIR | 0755;
  directory.user = directory.group = kMounter;
  return directory;
}

Result<std::optional<uint64_t>> key_from(const BTree& tree, uint64_t first) {
  std::optional<uint64_t> found;
  TRY(tree.scan(first, kMaxSerial, [&](const BTreeItem& item) {
    found = item.key;
    return false;
  }));
  return found;
}

}  // namespace

Result<Namespace> InodeView::space(NamespaceId id) const {
  if (const auto edited = edits_.namespaces.find(id); edited != edits_.namespaces.end()) {
    if (edited->second.inode_count == 0) return refuse(Refusal::kGone);
    return edited->second;
  }
  const Pid pid{TRY(BTree(objects(), root_).find(raw(id)))};
  if (pid != kNullPid) return Namespace{TRY(objects().read<NamespaceRecord>(pid)), pid};
  if (id == kTopNamespace) return first_top_namespace();
  return refuse(Refusal::kGone);
}

Result<Inode> InodeView::inode(InodeId id) const {
  if (const InodeEdit* edit = edit_of(id)) {
    if (edit->is_removed) return refuse(Refusal::kGone);
    return edit->inode;
  }
  const Pid table = TRY(space(namespace_of(id))).inodes.pid();
  const Pid pid{TRY(BTree(objects(), table).find(serial_of(id)))};
  if (pid != kNullPid) return Inode::read(objects(), id, pid);
  if (id == kObjectsDirectory) return first_objects_directory();
  return refuse(Refusal::kGone);
}

Result<Inode> InodeView::directory(InodeId id) const {
  Inode found = TRY(inode(id));
  if (!found.is_directory()) return refuse(Refusal::kNotDirectory);
  if (found.has(kUnlinked)) return refuse(Refusal::kGone);
  return found;
}

Result<std::optional<uint64_t>> InodeView::space_from(uint64_t first) const {
  return key_from(BTree(objects(), root_), first);
}

Result<std::optional<uint64_t>> InodeView::serial_from(NamespaceId id, uint64_t first) const {
  const Result<Namespace> found = space(id);
  if (found.failed_with(Fault::kNotFound)) return std::nullopt;
  return key_from(BTree(objects(), TRY(found).inodes.pid()), first);
}

Result<InodeId> InodeView::inode_after(InodeId id) const {
  uint64_t first = serial_of(id) + 1;
  for (std::optional<uint64_t> key = raw(namespace_of(id)); key; key = TRY(space_from(*key + 1))) {
    if (*key >= kNamespaceIds) return fail(Fault::kDamaged, "a namespace's number is too large");
    const auto space = static_cast<NamespaceId>(*key);
    if (const auto serial = TRY(serial_from(space, std::exchange(first, 1)))) {
      return inode_at(space, *serial);
    }
  }
  return kNoInode;
}

Result<Pid> InodeView::map_of(InodeId id) const {
  const Result<Inode> found = inode(id);
  if (found.failed_with(Fault::kNotFound)) return kNullPid;
  const Inode file = TRY(found);
  return file.has(kMapped) && !file.has(kUnlinked) ? file.tree.pid() : kNullPid;
}

Result<std::optional<Entry>> InodeView::find(const Inode& directory, std::string_view name) const {
  TRY(check_name(name));
  std::optional<Entry> found;
  const uint64_t first = first_key_of(name);
  TRY(list(directory, first, first + kKeysPerHash - 1, [&](const Entry& entry) -> Result<bool> {
    if (entry.inode.name == name) found = entry;
    return !found;
  }));
  return found;
}

Result<uint64_t> InodeView::free_key(const Inode& directory, std::string_view name) const {
  uint64_t key = first_key_of(name);
  const uint64_t last = key + kKeysPerHash - 1;
  TRY(list(directory, key, last, [&](const Entry& entry) -> Result<bool> {
    if (entry.key != key) return false;
    ++key;
    return true;
  }));
  if (key > last) return too_many_hash_collisions();
  return key;
}

Status InodeView::list(const Inode& directory, uint64_t first, uint64_t last,
                       const EntryVisitor& visit) const {
  const auto offer = [&](uint64_t key, InodeId id) -> Result<bool> {
    Result<Inode> child = inode(id);
    if (child.failed_with(Fault::kNotFound)) {
      return fail(Fault::kDamaged, "folder {:#x} names a node that is missing", raw(directory.id));
    }
    // A program that copies the tree would follow such a name out of it.
    if (child && !check_name(child->name)) {
      return fail(Fault::kDamaged, "folder {:#x} has an entry with an invalid name",
                  raw(directory.id));
    }
    return visit({key, TRY(std::move(child))});
  };
  auto edited = edits_.entries.lower_bound({directory.id, first});
  const auto offer_edited = [&](uint64_t up_to) -> Result<bool> {
    for (; edited != edits_.entries.end() && edited->first <= EntryKey{directory.id, up_to};
         ++edited) {
      if (edited->second != kNoInode && !TRY(offer(edited->first.key, edited->second)))
        return false;
    }
    return true;
  };
  const auto offer_stored = [&](const BTreeItem& item) -> Result<bool> {
    if (!TRY(offer_edited(item.key))) return false;
    if (edits_.entries.contains({directory.id, item.key})) return true;
    return offer(item.key, InodeId{item.value});
  };
  if (TRY(BTree(objects(), directory.tree.pid()).scan(first, last, offer_stored))) {
    TRY(offer_edited(last));
  }
  return {};
}

Status InodeView::read_content(const Inode& inode, uint64_t offset, MutableBytes out) const {
  const uint64_t size = inode.content_size;
  const size_t stored = std::min(out.size(), size - std::min(size, offset));
  sphere::zero_bytes(out.subspan(stored));
  if (stored == 0) return {};
  if (const InodeEdit* edit = edit_of(inode.id); edit != nullptr && edit->content) {
    sphere::copy_bytes(bytes_of_text(*edit->content).subspan(offset, stored), out);
    return {};
  }
  Status read = sphere::read_object(objects(), {inode.content.pid()}, offset, out.first(stored));
  // An object that is too short, or of another kind, is no mistake of the caller's.
  if (!read && read.error().fault != Fault::kIo) read.error().fault = Fault::kDamaged;
  damage_.note_read(read);
  return read;
}

Result<std::string> InodeView::content(const Inode& inode) const {
  std::string text(inode.content_size, '\0');
  TRY(read_content(inode, 0, mutable_bytes_of_text(text)));
  return text;
}

Result<Xattrs> InodeView::xattrs(const Inode& inode) const {
  if (inode.xattrs_size == 0) return Xattrs();
  if (const InodeEdit* edit = edit_of(inode.id); edit != nullptr && edit->xattrs) {
    return decode_xattrs(*edit->xattrs);
  }
  std::string encoded(std::min<size_t>(inode.xattrs_size, kMaxXattrsSize), '\0');
  TRY(sphere::read_object(objects(), {inode.xattrs.pid()}, 0, mutable_bytes_of_text(encoded)));
  return decode_xattrs(encoded);
}

std::string InodeView::path_of(InodeId id) const {
  constexpr int kMostParts = 2048;
  std::string path;
  for (int parts = 0; id != kObjectsDirectory; ++parts) {
    const Result<Inode> found = inode(id);
    if (!found || found->has(kUnlinked) || parts == kMostParts) {
      return fmt::format("node {:#x}{}", raw(id), path);
    }
    path.insert(0, '/' + printable(found->name));
    id = found->parent_id();
  }
  return "objects" + path;
}

const InodeEdit* InodeView::edit_of(InodeId id) const {
  const auto found = edits_.inodes.find(id);
  return found != edits_.inodes.end() ? &found->second : nullptr;
}

}  // namespace logstor
