#include "core/namespaces/naming.h"

#include <absl/container/flat_hash_set.h>

namespace logstor {
namespace {

Failure name_is_taken() { return fail(Fault::kExists, "the name is taken"); }

Result<Hold> unlink(Change& change, OrphanList& orphans, const Inode& directory, const Entry& entry,
                    Removal removal) {
  if (entry.inode.is_directory() != (removal == Removal::kOfDirectory)) {
    return refuse(entry.inode.is_directory() ? Refusal::kIsDirectory : Refusal::kNotDirectory);
  }
  if (entry.inode.is_directory() && entry.inode.size != 0) return refuse(Refusal::kNotEmpty);
  change.mark_as_freeing();
  change.remove_entry(directory, entry);
  change.edit(entry.inode).inode.set(kUnlinked);
  return orphans.hold_to_unlink(entry.inode.id);
}

Status check_not_inside(const InodeView& view, const Inode& moved, Inode directory) {
  if (!moved.is_directory() || moved.parent_id() == directory.id) return {};
  // In a damaged namespace the parents may form a loop, and its inode count is no reliable bound.
  for (absl::flat_hash_set<InodeId> passed; passed.insert(directory.id).second;) {
    if (directory.id == moved.id) return fail(Fault::kInvalid, "a folder cannot move into itself");
    if (directory.parent_id() == kObjectsDirectory) return {};
    directory = TRY(view.inode(directory.parent_id()));
  }
  return fail(Fault::kDamaged, "folder {:#x} is inside itself", raw(directory.id));
}

}  // namespace

Result<Entry> find_entry(const InodeView& view, const Inode& directory, std::string_view name) {
  std::optional<Entry> entry = TRY(view.find(directory, name));
  if (!entry) return fail(Fault::kNotFound, "no such name");
  return std::move(*entry);
}

Result<InodeEdit*> draft_create(Change& change, Place place, NewInode wanted) {
  const InodeView& view = change.before();
  const Inode directory = TRY(view.directory(place.directory));
  if (TRY(view.find(directory, place.name))) return name_is_taken();
  if (!is_allowed_mode(wanted.mode)) return fail(Fault::kDenied, "a namespace holds no devices");
  if (S_ISLNK(wanted.mode) == wanted.target.empty() || wanted.target.size() > kMaxContentSize) {
    return fail(Fault::kInvalid, "a link needs a target, and nothing else has one");
  }
  const bool is_namespace = place.directory == kObjectsDirectory;
  if (is_namespace && !S_ISDIR(wanted.mode)) {
    return fail(Fault::kDenied, "objects/ holds only namespaces, which are folders");
  }
  if ((directory.mode & S_ISGID) != 0) {
    wanted.group = directory.group;
    if (S_ISDIR(wanted.mode)) wanted.mode |= S_ISGID;
  }
  InodeEdit* child = TRY(is_namespace ? change.add_namespace(wanted)
                                      : change.add_inode(namespace_of(place.directory), wanted));
  change.put_entry(directory, TRY(view.free_key(directory, place.name)), *child, place.name);
  return child;
}

Result<Hold> draft_remove(Change& change, OrphanList& orphans, Place place, Removal removal) {
  const Inode directory = TRY(change.before().directory(place.directory));
  return unlink(change, orphans, directory, TRY(find_entry(change.before(), directory, place.name)),
                removal);
}

Result<Hold> draft_rename(Change& change, OrphanList& orphans, Place from, Place to,
                          Renaming renaming) {
  if (namespace_of(from.directory) != namespace_of(to.directory))
    return refuse(Refusal::kOtherNamespace);
  const InodeView& view = change.before();
  const Inode old_directory = TRY(view.directory(from.directory));
  const Inode new_directory = TRY(view.directory(to.directory));
  const Entry moved = TRY(find_entry(view, old_directory, from.name));
  const std::optional<Entry> other = TRY(view.find(new_directory, to.name));
  if (other && renaming == Renaming::kNoReplace) return name_is_taken();
  if (!other && renaming == Renaming::kExchange) return fail(Fault::kNotFound, "no such name");
  if (other && other->inode.id == moved.inode.id) return nullptr;
  TRY(check_not_inside(view, moved.inode, new_directory));

  Hold replaced;
  change.remove_entry(old_directory, moved);
  if (renaming == Renaming::kExchange) {
    TRY(check_not_inside(view, other->inode, old_directory));
    change.remove_entry(new_directory, *other);
    change.put_entry(old_directory, moved.key, change.edit(other->inode), from.name);
  } else if (other) {
    const Removal removal = moved.inode.is_directory() ? Removal::kOfDirectory : Removal::kOfFile;
    replaced = TRY(unlink(change, orphans, new_directory, *other, removal));
  }
  const uint64_t key = other ? other->key : TRY(view.free_key(new_directory, to.name));
  change.put_entry(new_directory, key, change.edit(moved.inode), to.name);
  return replaced;
}

}  // namespace logstor
