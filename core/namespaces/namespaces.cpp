#include "core/namespaces/namespaces.h"

namespace logstor {
namespace {

InodeInfo info_of(const LiveView& view, const Inode& inode) {
  if (!inode.has(kMapped)) return {inode, inode.content_size};
  const uint64_t blocks =
      view.with_blocks(inode, [](const ImageReader& reader) { return reader.count_mapped(); });
  // What is past the end is about to be trimmed.
  return {inode, std::min(blocks * kBlockSize, sphere::round_up(inode.size, kBlockSize))};
}

}  // namespace

Result<InodeInfo> Namespaces::stat(InodeId id) const {
  return inodes_.read([&](const LiveView& view) -> Result<InodeInfo> {
    return info_of(view, TRY(view.inode(id)));
  });
}

Result<InodeInfo> Namespaces::look_up(Place place) const {
  return inodes_.read([&](const LiveView& view) -> Result<InodeInfo> {
    return info_of(view,
                   TRY(find_entry(view, TRY(view.directory(place.directory)), place.name)).inode);
  });
}

Status Namespaces::list(InodeId directory, uint64_t first_key,
                        const std::function<bool(const Entry&)>& accept) const {
  return inodes_.read([&](const LiveView& view) -> Status {
    return view.list(TRY(view.directory(directory)), first_key, UINT64_MAX, accept);
  });
}

Result<std::string> Namespaces::read_link(InodeId link) const {
  return inodes_.read([&](const LiveView& view) -> Result<std::string> {
    const Inode inode = TRY(view.inode(link));
    if (!S_ISLNK(inode.mode)) return fail(Fault::kInvalid, "it is not a link");
    return view.content(inode);
  });
}

Result<std::vector<NamespaceInfo>> Namespaces::describe() const {
  std::vector<NamespaceInfo> all;
  TRY(inodes_.read([&](const LiveView& view) -> Status {
    return view.list(TRY(view.inode(kObjectsDirectory)), 0, UINT64_MAX,
                     [&](const Entry& root) -> Result<bool> {
                       const Namespace space = TRY(view.space(namespace_of(root.inode.id)));
                       all.push_back({root.inode.name, space.objects, space.bytes});
                       return true;
                     });
  }));
  std::ranges::sort(all, {}, &NamespaceInfo::name);
  return all;
}

Result<InodeInfo> Namespaces::create(Place place, const NewInode& wanted) {
  InodeInfo created{};
  TRY(inodes_.change([&](Change& change) -> Status {
    created = info_of(change.before(), TRY(draft_create(change, place, wanted))->inode);
    return {};
  }));
  return created;
}

Result<Hold> Namespaces::remove(Place place, Removal removal) {
  return unlink([&](Change& change) { return draft_remove(change, orphans_, place, removal); });
}

Result<Hold> Namespaces::rename(Place from, Place to, Renaming renaming) {
  return unlink([&](Change& change) { return draft_rename(change, orphans_, from, to, renaming); });
}

Result<std::unique_ptr<InodeFile>> Namespaces::open(InodeId file) {
  Hold hold = TRY(inodes_.read([&](const LiveView& view) -> Result<Hold> {
    const Inode inode = TRY(view.inode(file));
    if (inode.is_directory()) return refuse(Refusal::kIsDirectory);
    if (!inode.is_file()) return fail(Fault::kInvalid, "it is not a file");
    return orphans_.hold(inode);
  }));
  if (!hold) return refuse(Refusal::kGone);
  return std::make_unique<InodeFile>(inodes_, orphans_, std::move(hold));
}

Status Namespaces::set_attributes(InodeId id, const AttributeChange& wanted) {
  return inodes_.change([&](Change& change) -> Status {
    Inode& inode = change.edit(TRY(change.before().inode(id))).inode;
    if (wanted.permissions) inode.mode = (inode.mode & S_IFMT) | (*wanted.permissions & ALLPERMS);
    if (wanted.user) inode.user = *wanted.user;
    if (wanted.group) inode.group = *wanted.group;
    if (wanted.accessed) inode.accessed = stored_time(*wanted.accessed);
    if (wanted.modified) inode.modified = stored_time(*wanted.modified);
    return {};
  });
}

Result<Xattrs> Namespaces::xattrs(InodeId id) const {
  return inodes_.read(
      [&](const LiveView& view) -> Result<Xattrs> { return view.xattrs(TRY(view.inode(id))); });
}

Status Namespaces::set_xattr(InodeId id, std::string_view name,
                             std::optional<std::string_view> value, XattrRule rule) {
  TRY(check_xattr_name(name));
  return inodes_.change([&](Change& change) -> Status {
    const Inode inode = TRY(change.before().inode(id));
    Xattrs all = TRY(change.before().xattrs(inode));
    const bool existed = all.erase(std::string(name)) != 0;
    if (existed && rule == XattrRule::kCreate) return fail(Fault::kExists, "it has that attribute");
    if (!existed && rule == XattrRule::kReplace) return refuse(Refusal::kNoAttribute);
    if (value) {
      all.emplace(name, *value);
    } else {
      change.mark_as_freeing();
    }
    InodeEdit& edit = change.edit(inode);
    edit.xattrs = std::make_shared<const std::string>(TRY(encode_xattrs(all)));
    edit.inode.xattrs_size = static_cast<uint32_t>(edit.xattrs->size());
    return {};
  });
}

Result<Hold> Namespaces::unlink(absl::FunctionRef<Result<Hold>(Change&)> draft) {
  Hold hold;
  TRY(inodes_.change([&](Change& change) -> Status {
    hold = TRY(draft(change));
    return {};
  }));
  return hold;
}

}  // namespace logstor
