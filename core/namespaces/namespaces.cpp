#include "core/namespaces/namespaces.h"

namespace logstor {
namespace {

NodeInfo info_of(const NodeView& view, const Node& node) {
  if (!node.has(kMapped)) return {node, node.content_size};
  const uint64_t blocks =
      view.with_blocks(node, [](const ImageReader& reader) { return reader.count_mapped(); });
  // What is past the end is about to be trimmed.
  return {node, std::min(blocks * kBlockSize, sphere::round_up(node.size, kBlockSize))};
}

}  // namespace

Result<NodeInfo> Namespaces::stat(NodeId id) const {
  return nodes_.read(
      [&](const NodeView& view) -> Result<NodeInfo> { return info_of(view, TRY(view.node(id))); });
}

Result<NodeInfo> Namespaces::look_up(Place place) const {
  return nodes_.read([&](const NodeView& view) -> Result<NodeInfo> {
    return info_of(view, TRY(find_entry(view, TRY(view.folder(place.folder)), place.name)).node);
  });
}

Status Namespaces::list(NodeId folder, uint64_t first_key,
                        const std::function<bool(const Entry&)>& accept) const {
  return nodes_.read([&](const NodeView& view) -> Status {
    return view.list(TRY(view.folder(folder)), first_key, UINT64_MAX, accept);
  });
}

Result<std::string> Namespaces::read_link(NodeId link) const {
  return nodes_.read([&](const NodeView& view) -> Result<std::string> {
    const Node node = TRY(view.node(link));
    if (!S_ISLNK(node.mode)) return fail(Fault::kInvalid, "it is not a link");
    return view.content(node);
  });
}

Result<std::vector<NamespaceInfo>> Namespaces::describe() const {
  std::vector<NamespaceInfo> all;
  TRY(nodes_.read([&](const NodeView& view) -> Status {
    return view.list(TRY(view.node(kObjectsFolder)), 0, UINT64_MAX,
                     [&](const Entry& root) -> Result<bool> {
                       const Namespace space = TRY(view.space(namespace_of(root.node.id)));
                       all.push_back({root.node.name, space.objects, space.bytes});
                       return true;
                     });
  }));
  std::ranges::sort(all, {}, &NamespaceInfo::name);
  return all;
}

Result<NodeInfo> Namespaces::create(Place place, const NewNode& wanted) {
  NodeInfo created{};
  TRY(nodes_.change([&](Change& change) -> Status {
    created = info_of(change.before(), TRY(draft_create(change, place, wanted))->node);
    return {};
  }));
  return created;
}

Result<Hold> Namespaces::remove(Place place, Removal removal) {
  return unlink([&](Change& change) { return draft_remove(change, chores_, place, removal); });
}

Result<Hold> Namespaces::rename(Place from, Place to, Renaming renaming) {
  return unlink([&](Change& change) { return draft_rename(change, chores_, from, to, renaming); });
}

Result<std::unique_ptr<NodeFile>> Namespaces::open(NodeId file) {
  Hold hold = TRY(nodes_.read([&](const NodeView& view) -> Result<Hold> {
    const Node node = TRY(view.node(file));
    if (node.is_folder()) return refuse(Refusal::kIsFolder);
    if (!node.is_file()) return fail(Fault::kInvalid, "it is not a file");
    return chores_.hold(node);
  }));
  if (!hold) return refuse(Refusal::kGone);
  return std::make_unique<NodeFile>(nodes_, chores_, std::move(hold));
}

Status Namespaces::set_attributes(NodeId id, const AttributeChange& wanted) {
  return nodes_.change([&](Change& change) -> Status {
    Node& node = change.edit(TRY(change.before().node(id))).node;
    if (wanted.permissions) node.mode = (node.mode & S_IFMT) | (*wanted.permissions & ALLPERMS);
    if (wanted.user) node.user = *wanted.user;
    if (wanted.group) node.group = *wanted.group;
    if (wanted.accessed) node.accessed = stored_time(*wanted.accessed);
    if (wanted.modified) node.modified = stored_time(*wanted.modified);
    return {};
  });
}

Result<Xattrs> Namespaces::xattrs(NodeId id) const {
  return nodes_.read(
      [&](const NodeView& view) -> Result<Xattrs> { return view.xattrs(TRY(view.node(id))); });
}

Status Namespaces::set_xattr(NodeId id, std::string_view name,
                             std::optional<std::string_view> value, XattrRule rule) {
  TRY(check_xattr_name(name));
  return nodes_.change([&](Change& change) -> Status {
    const Node node = TRY(change.before().node(id));
    Xattrs all = TRY(change.before().xattrs(node));
    const bool existed = all.erase(std::string(name)) != 0;
    if (existed && rule == XattrRule::kCreate) return fail(Fault::kExists, "it has that attribute");
    if (!existed && rule == XattrRule::kReplace) return refuse(Refusal::kNoAttribute);
    if (value) {
      all.emplace(name, *value);
    } else {
      change.mark_as_freeing();
    }
    NodeEdit& edit = change.edit(node);
    edit.xattrs = std::make_shared<const std::string>(TRY(encode_xattrs(all)));
    edit.node.xattrs_size = static_cast<uint32_t>(edit.xattrs->size());
    return {};
  });
}

Result<Hold> Namespaces::unlink(absl::FunctionRef<Result<Hold>(Change&)> draft) {
  Hold hold;
  TRY(nodes_.change([&](Change& change) -> Status {
    hold = TRY(draft(change));
    return {};
  }));
  return hold;
}

}  // namespace logstor
