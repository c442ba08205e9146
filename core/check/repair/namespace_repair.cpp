#include "core/check/repair/namespace_repair.h"

#include "core/base/text.h"
#include "core/check/ancestry.h"
#include "core/namespaces/btree/btree_editor.h"
#include "core/namespaces/edit/edit_writer.h"

namespace logstor {
namespace {

// It marks a folder from when its entries are dropped until they are all back and counted. So the
// next run, if this one is cut short, knows that they tell nothing.
constexpr NodeFlag kRefilling = kTrimming;

Result<Pid> listed_as(const ObjectReader& objects, Pid root, NodeId id) {
  const Pid space{TRY(BTree(objects, root).find(raw(namespace_of(id))))};
  if (space == kNullPid) return kNullPid;
  const Pid table = TRY(objects.read<NamespaceRecord>(space)).nodes.pid();
  return Pid{TRY(BTree(objects, table).find(serial_of(id)))};
}

bool is_valid(NodeId id) {
  return raw(id) >> kSerialBits < kNamespaceIds && serial_of(id) != 0 &&
         serial_of(id) <= kMaxSerial && (namespace_of(id) != kTopNamespace || id == kObjectsFolder);
}

class Rebuild {
 public:
  Rebuild(Workbench& bench, Pid old_root)
      : bench_(bench),
        old_root_(old_root),
        view_(bench.context(), kNullPid, tables_),
        ancestry_(view_) {}

  Result<Pid> run() {
    TRY(for_each_surviving_node(bench_, old_root_, std::bind_front(&Rebuild::adopt, this)));
    // Among pages of mixed ages, a folder may be older than what is in it.
    if (!bench_.repair().lost_log) TRY(for_each_node(&Rebuild::drop_if_removed));
    for (auto it = tables_.namespaces.begin(); it != tables_.namespaces.end();) {
      it = it->second.nodes.pid() == kNullPid ? tables_.namespaces.erase(it) : std::next(it);
    }
    if (!TRY(find(kObjectsFolder))) TRY(add_top());
    TRY(for_each_node(&Rebuild::empty_folder));
    TRY(for_each_node(&Rebuild::link));
    for (auto& [id, space] : tables_.namespaces) space.node_count = 1;  // So that the view has it.
    TRY(for_each_node(&Rebuild::finish));
    return write_namespaces();
  }

 private:
  Result<Namespace*> space_of(NodeId id) {
    const auto [space, added] = tables_.namespaces.try_emplace(namespace_of(id));
    if (!added) return &space->second;
    space->second.node_count = 1;
    // Numbers are not to be used again, if that can be helped.
    const Result<uint64_t> old = BTree(bench_.objects(), old_root_).find(raw(namespace_of(id)));
    if (const auto record =
            TRY(bench_.read<NamespaceRecord>(Pid{old.value_or(0)}, kNamespaceShape))) {
      space->second.last_serial = std::min<uint64_t>(record->last_serial, kMaxSerial / 2);
    }
    return &space->second;
  }

  Status put(Reference& tree, Values values, BTreeItem item) {
    tree = Reference(TRY(edit_btree(*TRY(bench_.step()), values, tree.pid(), {&item, 1})));
    return {};
  }

  Result<std::optional<Node>> find(NodeId id) const {
    const auto space = tables_.namespaces.find(namespace_of(id));
    if (!is_valid(id) || space == tables_.namespaces.end()) return std::nullopt;
    const Pid pid{TRY(BTree(bench_.objects(), space->second.nodes.pid()).find(serial_of(id)))};
    if (pid == kNullPid) return std::nullopt;
    return TRY(Node::read(bench_.objects(), id, pid));
  }

  Status enter(const Node& node) {
    Namespace& space = *TRY(space_of(node.id));
    for (const NodeId id : {node.id, node.parent_id()}) {
      if (!is_valid(id) || namespace_of(id) != namespace_of(node.id) || id == kObjectsFolder)
        continue;
      space.last_serial = std::max<uint64_t>(space.last_serial, serial_of(id));
    }
    return put(space.nodes, Values::kReferences, {serial_of(node.id), raw(node.pid)});
  }

  Status save(Node& node) {
    const Pid before = node.pid;
    node.pid =
        TRY(write_record(*TRY(bench_.step()), node_shape(node.name.size()), before, node.encode()));
    return before == kNullPid ? enter(node) : Status();
  }

  // Nobody holds an unlinked node any more. A rename may have left an older copy of a linked one.
  Status adopt(const Node& node) {
    if (node.has(kUnlinked) || (is_root(node.id) && !node.is_folder())) return {};
    const std::optional<Node> rival = TRY(find(node.id));
    return rival && loaded_time(rival->changed) >= loaded_time(node.changed) ? Status()
                                                                             : enter(node);
  }

  Result<bool> is_in_old_table(const Node& node) const {
    const Result<Pid> listed = listed_as(bench_.objects(), old_root_, node.id);
    return TRY(Workbench::is_there(listed)) && *listed == node.pid;
  }

  // Nothing, if the folder cannot tell.
  Result<std::optional<bool>> is_in_its_folder(const Node& node) const {
    const std::optional<Node> folder = TRY(find(node.parent_id()));
    if (!folder || !folder->is_folder() || folder->has(kRefilling)) return std::nullopt;
    const uint64_t key = first_key_of(node.name);
    const Result<bool> missed = BTree(bench_.objects(), folder->tree.pid())
                                    .scan(key, key + kKeysPerHash - 1, [&](const BTreeItem& entry) {
                                      return entry.value != raw(node.id);
                                    });
    if (!TRY(Workbench::is_there(missed))) return std::nullopt;
    return !*missed;
  }

  // The record of a removed node may look alive until it is collected, and would take the name of
  // its successor. Where the table is lost, only its folder can tell.
  Status drop_if_removed(Node node) {
    if (TRY(is_in_old_table(node)) || TRY(is_in_its_folder(node)).value_or(true)) return {};
    // Not on the word of an older copy of the folder, which a rename may have left.
    const Node folder = *TRY(find(node.parent_id()));
    const bool is_current = folder.id == kObjectsFolder || TRY(is_in_old_table(folder)) ||
                            TRY(is_in_its_folder(folder)).value_or(false);
    if (!is_current || loaded_time(folder.changed) < loaded_time(node.changed)) return {};
    node.set(kUnlinked);
    TRY(save(node));
    return put(TRY(space_of(node.id))->nodes, Values::kReferences, {serial_of(node.id), 0});
  }

  // In order of id, and those that are added meanwhile too, if they come later.
  Status for_each_node(Status (Rebuild::*visit)(Node)) {
    for (auto& [id, space] : tables_.namespaces) {
      for (uint64_t serial = 1;; ++serial) {
        TRY(bench_.report("rebuilding the namespaces"));
        if (TRY(BTree(bench_.objects(), space.nodes.pid())
                    .scan(serial, kMaxSerial, [&](const BTreeItem& next) {
                      serial = next.key;
                      return false;
                    }))) {
          break;
        }
        TRY((this->*visit)(*TRY(find(node_at(id, serial)))));
      }
    }
    return {};
  }

  static Node new_folder(NodeId id, NodeId parent) {
    Node folder{};
    folder.id = id;
    folder.parent = raw(parent);
    folder.mode = S_IFDIR | 0700;  // Nobody knows any more who was allowed in.
    folder.user = folder.group = kMounter;
    folder.set(kRefilling);
    folder.accessed = folder.modified = folder.changed =
        stored_time(std::chrono::system_clock::now());
    return folder;
  }

  Status add_top() {
    const Result<Pid> listed = listed_as(bench_.objects(), old_root_, kObjectsFolder);
    if (!TRY(Workbench::is_there(listed)) || *listed != kNullPid) {
      TRY(bench_.lose("objects",
                      "any namespace that is no longer listed is gone, as this folder is lost"));
    }
    Node top = new_folder(kObjectsFolder, kNoNode);
    top.mode = S_IFDIR | 0755;
    return save(top);
  }

  // It leaves as the size how many entries the folder should get back.
  Status empty_folder(Node node) {
    if (is_root(node.id) && node.id != kObjectsFolder) node.parent = raw(kObjectsFolder);
    if (!node.is_folder()) return {};
    uint64_t expected = 0;
    const Result<bool> scanned =
        BTree(bench_.objects(), node.tree.pid())
            .scan(0, UINT64_MAX, [&](const BTreeItem& entry) -> Result<bool> {
              const std::optional<Node> child = TRY(find(NodeId{entry.value}));
              if (!child || child->parent_id() == node.id) ++expected;
              return true;
            });
    if (TRY(Workbench::is_there(scanned)) && !node.has(kRefilling)) node.size = expected;
    node.set(kRefilling);
    node.tree = {};
    return save(node);
  }

  // Makes the folder if it is missing.
  Result<Node> require_folder(NodeId id) {
    if (const std::optional<Node> folder = TRY(find(id))) return *folder;
    Node folder = new_folder(id, is_root(id) ? kObjectsFolder : root_of(namespace_of(id)));
    folder.name = lost_name(id);
    TRY(save(folder));
    TRY(link(folder));
    TRY(bench_.lose(view_.path_of(id),
                    "has what is left of a folder that is lost; other entries may be gone"));
    return *TRY(find(id));
  }

  static std::string lost_name(NodeId id) {
    return fmt::format("lost+found-{}", is_root(id) ? raw(namespace_of(id)) : serial_of(id));
  }

  Result<bool> can_stay(const Node& node) {
    if (is_root(node.id)) return true;
    const NodeId parent = node.parent_id();
    if (!is_valid(parent) || namespace_of(parent) != namespace_of(node.id)) return false;
    const std::optional<Node> folder = TRY(find(parent));
    if (!folder || !node.is_folder()) return !folder || folder->is_folder();
    const Result<bool> rooted = ancestry_.leads_to_top(node);
    return folder->is_folder() && (!TRY(Workbench::is_there(rooted)) || *rooted);
  }

  Status link(Node node) {
    if (node.id == kObjectsFolder) return {};
    if (!TRY(can_stay(node))) {
      NodeId& shelter = shelters_[namespace_of(node.id)];
      if (shelter == kNoNode)
        shelter = node_at(namespace_of(node.id), ++TRY(space_of(node.id))->last_serial);
      if (!is_valid(shelter))
        return fail(Fault::kTooLarge, "a namespace has used up its inode numbers");
      node.parent = raw(shelter);
      TRY(save(node));
    }
    Node folder = TRY(require_folder(node.parent_id()));
    const std::string old_name = node.name;
    for (uint64_t attempt = 0;; ++attempt) {
      const Result<std::optional<Entry>> holder = view_.find(folder, node.name);
      if (TRY(Workbench::is_there(holder)) && *holder && (*holder)->node.id == node.id) return {};
      if (holder && !*holder && TRY(Workbench::is_there(view_.free_key(folder, node.name)))) break;
      node.name =
          attempt == 0 ? lost_name(node.id) : fmt::format("{}.{}", lost_name(node.id), attempt);
    }
    if (node.name != old_name) {
      TRY(bench_.lose(
          fmt::format("{}/{}", view_.path_of(folder.id), node.name),
          fmt::format("was called \"{}\", which is invalid or taken", printable(old_name))));
      node.pid = kNullPid;
      // So that it wins over the old copy, if there is another run.
      node.changed = stored_time(std::chrono::system_clock::now());
      TRY(save(node));
    }
    TRY(put(folder.tree, Values::kNumbers, {TRY(view_.free_key(folder, node.name)), raw(node.id)}));
    return save(folder);
  }

  Status finish(Node node) {
    TRY(node.is_folder() ? count_entries(node) : check_content(node));
    if (!TRY(Workbench::is_there(view_.xattrs(node)))) {
      TRY(bench_.lose(view_.path_of(node.id), "its extended attributes are lost"));
      node.xattrs_size = 0;
    }
    if (node.xattrs_size == 0) node.xattrs = {};
    if (node.content_size == 0) node.content = {};
    Namespace& space = *TRY(space_of(node.id));
    count_node(space, node, 1);
    if (node.is_untidy())
      TRY(put(space.untidy, Values::kNumbers, {serial_of(node.id), raw(node.id)}));
    return save(node);
  }

  Status count_entries(Node& folder) {
    const uint64_t expected = std::exchange(folder.size, 0);
    folder.count = folder.content_size = folder.flags = 0;
    TRY(view_.list(folder, 0, UINT64_MAX, [&](const Entry& entry) {
      folder.size += 1;
      folder.count += entry.node.is_folder() ? 1U : 0U;
      return true;
    }));
    if (folder.size >= expected) return {};
    return bench_.lose(view_.path_of(folder.id),
                       fmt::format("{} of its entries are gone, and their names with them",
                                   expected - folder.size));
  }

  Status check_content(Node& node) {
    const bool is_mapped = node.is_file() && node.content_size == 0 &&
                           (node.has(kMapped) || node.tree.pid() != kNullPid);
    node.flags &= is_mapped ? kMapped | kTrimming : 0;
    if (is_mapped) node.set(kMapped);
    if (!is_mapped) node.tree = {};
    if (!is_mapped) node.count = 0;
    if (TRY(Workbench::is_there(view_.content(node)))) return {};
    const uint32_t size = std::exchange(node.content_size, 0);
    if (node.is_file())
      return bench_.lose_range(view_.path_of(node.id), {0, size}, "their object is lost");
    node.mode = S_IFREG | 0600;
    node.size = 0;
    return bench_.lose(view_.path_of(node.id), "now an empty file, as the link's target is lost");
  }

  Result<Pid> write_namespaces() {
    Reference root;
    for (auto& [id, space] : tables_.namespaces) {
      space.node_count -= 1;
      TRY(put(space.untidy, Values::kNumbers, kUntidyAnchor));
      const Pid pid = TRY(TRY(bench_.step())->create<NamespaceRecord>(kNamespaceShape, space));
      TRY(put(root, Values::kReferences, {raw(id), raw(pid)}));
    }
    return root.pid();
  }

  Workbench& bench_;
  const Pid old_root_;
  Edits tables_;  // It has the namespaces alone.
  const NodeView view_;
  Ancestry ancestry_;
  // The folder of each namespace for nodes that cannot stay where they say they are.
  std::map<NamespaceId, NodeId> shelters_;
};

}  // namespace

Status for_each_surviving_node(Workbench& bench, Pid root,
                               const std::function<Status(const Node&)>& visit) {
  const auto is_node = [](const Shape& shape) {
    return shape.size >= sizeof(NodeRecord) && shape == node_shape(shape.size - sizeof(NodeRecord));
  };
  return bench.search(is_node, [&](Pid pid) -> Status {
    const NodeId id{TRY(bench.objects().read<NodeRecord>(pid)).own_id.value()};
    const Result<Node> node = Node::read(bench.objects(), id, pid);
    if (!is_valid(id) || !TRY(Workbench::is_there(node))) return {};
    const Result<Pid> listed = listed_as(bench.objects(), root, id);
    return !TRY(Workbench::is_there(listed)) || *listed == pid ? visit(*node) : Status();
  });
}

Result<Pid> rebuild_namespaces(Workbench& bench, Pid root) { return Rebuild(bench, root).run(); }

}  // namespace logstor
