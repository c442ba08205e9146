#include "core/namespaces/naming.h"

#include <absl/container/flat_hash_set.h>

namespace logstor {
namespace {

Failure name_is_taken() { return fail(Fault::kExists, "the name is taken"); }

Result<Hold> unlink(Change& change, Chores& chores, const Node& folder, const Entry& entry,
                    Removal removal) {
  if (entry.node.is_folder() != (removal == Removal::kOfFolder)) {
    return refuse(entry.node.is_folder() ? Refusal::kIsFolder : Refusal::kNotFolder);
  }
  if (entry.node.is_folder() && entry.node.size != 0) return refuse(Refusal::kNotEmpty);
  change.mark_as_freeing();
  change.take_entry(folder, entry);
  change.edit(entry.node).node.set(kUnlinked);
  return chores.hold_to_unlink(entry.node.id);
}

Status check_not_inside(const NodeView& view, const Node& moved, Node folder) {
  if (!moved.is_folder() || moved.parent_id() == folder.id) return {};
  // In a damaged namespace the parents may loop, and its count of nodes be no bound.
  for (absl::flat_hash_set<NodeId> passed; passed.insert(folder.id).second;) {
    if (folder.id == moved.id) return fail(Fault::kInvalid, "a folder cannot move into itself");
    if (folder.parent_id() == kObjectsFolder) return {};
    folder = TRY(view.node(folder.parent_id()));
  }
  return fail(Fault::kDamaged, "folder {:#x} is inside itself", raw(folder.id));
}

}  // namespace

Result<Entry> find_entry(const NodeView& view, const Node& folder, std::string_view name) {
  std::optional<Entry> entry = TRY(view.find(folder, name));
  if (!entry) return fail(Fault::kNotFound, "no such name");
  return std::move(*entry);
}

Result<NodeEdit*> draft_create(Change& change, Place place, NewNode wanted) {
  const NodeView& view = change.before();
  const Node folder = TRY(view.folder(place.folder));
  if (TRY(view.find(folder, place.name))) return name_is_taken();
  if (!is_allowed_mode(wanted.mode)) return fail(Fault::kDenied, "a namespace holds no devices");
  if (S_ISLNK(wanted.mode) == wanted.target.empty() || wanted.target.size() > kMaxContentSize) {
    return fail(Fault::kInvalid, "a link needs a target, and nothing else has one");
  }
  const bool is_namespace = place.folder == kObjectsFolder;
  if (is_namespace && !S_ISDIR(wanted.mode)) {
    return fail(Fault::kDenied, "objects/ holds only namespaces, which are folders");
  }
  if ((folder.mode & S_ISGID) != 0) {
    wanted.group = folder.group;
    if (S_ISDIR(wanted.mode)) wanted.mode |= S_ISGID;
  }
  NodeEdit* child = TRY(is_namespace ? change.add_namespace(wanted)
                                     : change.add_node(namespace_of(place.folder), wanted));
  change.put_entry(folder, TRY(view.free_key(folder, place.name)), *child, place.name);
  return child;
}

Result<Hold> draft_remove(Change& change, Chores& chores, Place place, Removal removal) {
  const Node folder = TRY(change.before().folder(place.folder));
  return unlink(change, chores, folder, TRY(find_entry(change.before(), folder, place.name)),
                removal);
}

Result<Hold> draft_rename(Change& change, Chores& chores, Place from, Place to, Renaming renaming) {
  if (namespace_of(from.folder) != namespace_of(to.folder)) return refuse(Refusal::kOtherNamespace);
  const NodeView& view = change.before();
  const Node old_folder = TRY(view.folder(from.folder));
  const Node new_folder = TRY(view.folder(to.folder));
  const Entry moved = TRY(find_entry(view, old_folder, from.name));
  const std::optional<Entry> other = TRY(view.find(new_folder, to.name));
  if (other && renaming == Renaming::kNoReplace) return name_is_taken();
  if (!other && renaming == Renaming::kExchange) return fail(Fault::kNotFound, "no such name");
  if (other && other->node.id == moved.node.id) return nullptr;
  TRY(check_not_inside(view, moved.node, new_folder));

  Hold replaced;
  change.take_entry(old_folder, moved);
  if (renaming == Renaming::kExchange) {
    TRY(check_not_inside(view, other->node, old_folder));
    change.take_entry(new_folder, *other);
    change.put_entry(old_folder, moved.key, change.edit(other->node), from.name);
  } else if (other) {
    const Removal removal = moved.node.is_folder() ? Removal::kOfFolder : Removal::kOfFile;
    replaced = TRY(unlink(change, chores, new_folder, *other, removal));
  }
  const uint64_t key = other ? other->key : TRY(view.free_key(new_folder, to.name));
  change.put_entry(new_folder, key, change.edit(moved.node), to.name);
  return replaced;
}

}  // namespace logstor
