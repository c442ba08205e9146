#include "core/check/repair/namespace_repair.h"

#include "core/base/text.h"
#include "core/check/ancestry.h"
#include "core/namespaces/btree/btree_editor.h"
#include "core/namespaces/edit/edit_writer.h"

namespace logstor {
namespace {

// This flag marks a directory from when its entries are dropped until they are all restored and
// counted. If the repair is interrupted, the next run then knows not to trust those entries.
constexpr InodeFlag kRefilling = kTrimming;

Result<Pid> listed_as(const ObjectReader& objects, Pid root, InodeId id) {
  const Pid space{TRY(BTree(objects, root).find(raw(namespace_of(id))))};
  if (space == kNullPid) return kNullPid;
  const Pid table = TRY(objects.read<NamespaceRecord>(space)).inodes.pid();
  return Pid{TRY(BTree(objects, table).find(serial_of(id)))};
}

bool is_valid(InodeId id) {
  return raw(id) >> kSerialBits < kNamespaceIds && serial_of(id) != 0 &&
         serial_of(id) <= kMaxSerial &&
         (namespace_of(id) != kTopNamespace || id == kObjectsDirectory);
}

class Rebuild {
 public:
  Rebuild(Workbench& bench, Pid old_root)
      : bench_(bench),
        old_root_(old_root),
        view_(bench.view_of(kNullPid, tables_)),
        ancestry_(view_) {}

  Result<Pid> run() {
    TRY(for_each_surviving_inode(bench_, old_root_, std::bind_front(&Rebuild::adopt, this)));
    // Without the log, pages are of mixed ages, so a directory may be older than its children. A
    // missing entry then does not prove a removal.
    if (!bench_.repair().lost_log) TRY(for_each_inode(&Rebuild::drop_if_removed));
    for (auto it = tables_.namespaces.begin(); it != tables_.namespaces.end();) {
      it = it->second.inodes.pid() == kNullPid ? tables_.namespaces.erase(it) : std::next(it);
    }
    if (!TRY(find(kObjectsDirectory))) TRY(add_top());
    TRY(for_each_inode(&Rebuild::empty_directory));
    TRY(for_each_inode(&Rebuild::link));
    // The view hides a namespace that has no inodes.
    for (auto& [id, space] : tables_.namespaces) space.inode_count = 1;
    TRY(for_each_inode(&Rebuild::finish));
    return write_namespaces();
  }

 private:
  Result<Namespace*> space_of(InodeId id) {
    const auto [space, added] = tables_.namespaces.try_emplace(namespace_of(id));
    if (!added) return &space->second;
    space->second.inode_count = 1;
    // Keep the old serial number if it is readable, so that inode numbers are not reused.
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

  Result<std::optional<Inode>> find(InodeId id) const {
    const auto space = tables_.namespaces.find(namespace_of(id));
    if (!is_valid(id) || space == tables_.namespaces.end()) return std::nullopt;
    const Pid pid{TRY(BTree(bench_.objects(), space->second.inodes.pid()).find(serial_of(id)))};
    if (pid == kNullPid) return std::nullopt;
    return TRY(Inode::read(bench_.objects(), id, pid));
  }

  Status enter(const Inode& inode) {
    Namespace& space = *TRY(space_of(inode.id));
    for (const InodeId id : {inode.id, inode.parent_id()}) {
      if (!is_valid(id) || namespace_of(id) != namespace_of(inode.id) || id == kObjectsDirectory)
        continue;
      space.last_serial = std::max<uint64_t>(space.last_serial, serial_of(id));
    }
    return put(space.inodes, Values::kReferences, {serial_of(inode.id), raw(inode.pid)});
  }

  Status save(Inode& inode) {
    const Pid before = inode.pid;
    inode.pid = TRY(
        write_record(*TRY(bench_.step()), inode_shape(inode.name.size()), before, inode.encode()));
    return before == kNullPid ? enter(inode) : Status();
  }

  // An unlinked inode is dropped, because no process has it open any more. A rename may have left
  // an older copy of a linked inode, so the copy that was changed last wins.
  Status adopt(const Inode& inode) {
    if (inode.has(kUnlinked) || (is_root(inode.id) && !inode.is_directory())) return {};
    const std::optional<Inode> rival = TRY(find(inode.id));
    return rival && loaded_time(rival->changed) >= loaded_time(inode.changed) ? Status()
                                                                              : enter(inode);
  }

  Result<bool> is_in_old_table(const Inode& inode) const {
    const Result<Pid> listed = listed_as(bench_.objects(), old_root_, inode.id);
    return TRY(Workbench::is_intact(listed)) && *listed == inode.pid;
  }

  // Returns nothing if the directory is missing, damaged or being refilled.
  Result<std::optional<bool>> is_in_its_directory(const Inode& inode) const {
    const std::optional<Inode> directory = TRY(find(inode.parent_id()));
    if (!directory || !directory->is_directory() || directory->has(kRefilling)) return std::nullopt;
    const uint64_t key = first_key_of(inode.name);
    const Result<bool> missed = BTree(bench_.objects(), directory->tree.pid())
                                    .scan(key, key + kKeysPerHash - 1, [&](const BTreeItem& entry) {
                                      return entry.value != raw(inode.id);
                                    });
    if (!TRY(Workbench::is_intact(missed))) return std::nullopt;
    return !*missed;
  }

  // The record of a removed inode may look alive until it is collected, and would take the name of
  // the file that replaced it. Where the inode table is lost, only the directory shows the removal.
  Status drop_if_removed(Inode inode) {
    if (TRY(is_in_old_table(inode)) || TRY(is_in_its_directory(inode)).value_or(true)) return {};
    // Do not trust an older copy of the directory, which a rename may have left.
    const Inode directory = *TRY(find(inode.parent_id()));
    const bool is_current = directory.id == kObjectsDirectory || TRY(is_in_old_table(directory)) ||
                            TRY(is_in_its_directory(directory)).value_or(false);
    if (!is_current || loaded_time(directory.changed) < loaded_time(inode.changed)) return {};
    inode.set(kUnlinked);
    TRY(save(inode));
    return put(TRY(space_of(inode.id))->inodes, Values::kReferences, {serial_of(inode.id), 0});
  }

  // Visits the inodes in order of id. That includes those added meanwhile with a higher id.
  Status for_each_inode(Status (Rebuild::*visit)(Inode)) {
    for (auto& [id, space] : tables_.namespaces) {
      for (uint64_t serial = 1;; ++serial) {
        TRY(bench_.report("rebuilding the namespaces"));
        if (TRY(BTree(bench_.objects(), space.inodes.pid())
                    .scan(serial, kMaxSerial, [&](const BTreeItem& next) {
                      serial = next.key;
                      return false;
                    }))) {
          break;
        }
        TRY((this->*visit)(*TRY(find(inode_at(id, serial)))));
      }
    }
    return {};
  }

  static Inode new_directory(InodeId id, InodeId parent) {
    Inode directory{};
    directory.id = id;
    directory.parent = raw(parent);
    directory.mode = S_IFDIR | 0700;  // The original permissions are lost, so allow only the owner.
    directory.user = directory.group = kMounter;
    directory.set(kRefilling);
    directory.accessed = directory.modified = directory.changed =
        stored_time(std::chrono::system_clock::now());
    return directory;
  }

  Status add_top() {
    const Result<Pid> listed = listed_as(bench_.objects(), old_root_, kObjectsDirectory);
    if (!TRY(Workbench::is_intact(listed)) || *listed != kNullPid) {
      TRY(bench_.lose("objects",
                      "any namespace that is no longer listed is gone, as this folder is lost"));
    }
    Inode top = new_directory(kObjectsDirectory, kNoInode);
    top.mode = S_IFDIR | 0755;
    return save(top);
  }

  // Drops a directory's entries, and sets its size to the number of entries that it should get
  // back.
  Status empty_directory(Inode inode) {
    if (is_root(inode.id) && inode.id != kObjectsDirectory) inode.parent = raw(kObjectsDirectory);
    if (!inode.is_directory()) return {};
    uint64_t expected = 0;
    const Result<bool> scanned =
        BTree(bench_.objects(), inode.tree.pid())
            .scan(0, UINT64_MAX, [&](const BTreeItem& entry) -> Result<bool> {
              const std::optional<Inode> child = TRY(find(InodeId{entry.value}));
              if (!child || child->parent_id() == inode.id) ++expected;
              return true;
            });
    if (TRY(Workbench::is_intact(scanned)) && !inode.has(kRefilling)) inode.size = expected;
    inode.set(kRefilling);
    inode.tree = {};
    return save(inode);
  }

  // Returns the directory, after recreating it as lost+found-N if it is missing.
  Result<Inode> require_directory(InodeId id) {
    if (const std::optional<Inode> directory = TRY(find(id))) return *directory;
    Inode directory =
        new_directory(id, is_root(id) ? kObjectsDirectory : root_of(namespace_of(id)));
    directory.name = lost_name(id);
    TRY(save(directory));
    TRY(link(directory));
    TRY(bench_.lose(view_.path_of(id),
                    "has what is left of a folder that is lost; other entries may be gone"));
    return *TRY(find(id));
  }

  static std::string lost_name(InodeId id) {
    return fmt::format("lost+found-{}", is_root(id) ? raw(namespace_of(id)) : serial_of(id));
  }

  Result<bool> can_stay(const Inode& inode) {
    if (is_root(inode.id)) return true;
    const InodeId parent = inode.parent_id();
    if (!is_valid(parent) || namespace_of(parent) != namespace_of(inode.id)) return false;
    const std::optional<Inode> directory = TRY(find(parent));
    if (!directory || !inode.is_directory()) return !directory || directory->is_directory();
    const Result<bool> rooted = ancestry_.leads_to_top(inode);
    return directory->is_directory() && (!TRY(Workbench::is_intact(rooted)) || *rooted);
  }

  Status link(Inode inode) {
    if (inode.id == kObjectsDirectory) return {};
    if (!TRY(can_stay(inode))) {
      InodeId& shelter = lost_and_found_[namespace_of(inode.id)];
      if (shelter == kNoInode)
        shelter = inode_at(namespace_of(inode.id), ++TRY(space_of(inode.id))->last_serial);
      if (!is_valid(shelter))
        return fail(Fault::kTooLarge, "a namespace has used up its inode numbers");
      inode.parent = raw(shelter);
      TRY(save(inode));
    }
    Inode directory = TRY(require_directory(inode.parent_id()));
    const std::string old_name = inode.name;
    for (uint64_t attempt = 0;; ++attempt) {
      const Result<std::optional<Entry>> holder = view_.find(directory, inode.name);
      if (TRY(Workbench::is_intact(holder)) && *holder && (*holder)->inode.id == inode.id)
        return {};
      if (holder && !*holder && TRY(Workbench::is_intact(view_.free_key(directory, inode.name))))
        break;
      inode.name =
          attempt == 0 ? lost_name(inode.id) : fmt::format("{}.{}", lost_name(inode.id), attempt);
    }
    if (inode.name != old_name) {
      TRY(bench_.lose(
          fmt::format("{}/{}", view_.path_of(directory.id), inode.name),
          fmt::format("was called \"{}\", which is invalid or taken", printable(old_name))));
      inode.pid = kNullPid;
      // A newer time makes this copy win over the old one, if the repair has to run again.
      inode.changed = stored_time(std::chrono::system_clock::now());
      TRY(save(inode));
    }
    TRY(put(directory.tree, Values::kNumbers,
            {TRY(view_.free_key(directory, inode.name)), raw(inode.id)}));
    return save(directory);
  }

  Status finish(Inode inode) {
    TRY(inode.is_directory() ? count_entries(inode) : check_content(inode));
    if (!TRY(Workbench::is_intact(view_.xattrs(inode)))) {
      TRY(bench_.lose(view_.path_of(inode.id), "its extended attributes are lost"));
      inode.xattrs_size = 0;
    }
    if (inode.xattrs_size == 0) inode.xattrs = {};
    if (inode.content_size == 0) inode.content = {};
    Namespace& space = *TRY(space_of(inode.id));
    count_inode(space, inode, 1);
    if (inode.is_orphan())
      TRY(put(space.orphans, Values::kNumbers, {serial_of(inode.id), raw(inode.id)}));
    return save(inode);
  }

  Status count_entries(Inode& directory) {
    const uint64_t expected = std::exchange(directory.size, 0);
    directory.count = directory.content_size = directory.flags = 0;
    TRY(view_.list(directory, 0, UINT64_MAX, [&](const Entry& entry) {
      directory.size += 1;
      directory.count += entry.inode.is_directory() ? 1U : 0U;
      return true;
    }));
    if (directory.size >= expected) return {};
    return bench_.lose(view_.path_of(directory.id),
                       fmt::format("{} of its entries are gone, and their names with them",
                                   expected - directory.size));
  }

  Status check_content(Inode& inode) {
    const bool is_mapped = inode.is_file() && inode.content_size == 0 &&
                           (inode.has(kMapped) || inode.tree.pid() != kNullPid);
    inode.flags &= is_mapped ? kMapped | kTrimming : 0;
    if (is_mapped) inode.set(kMapped);
    if (!is_mapped) inode.tree = {};
    if (!is_mapped) inode.count = 0;
    if (TRY(Workbench::is_intact(view_.content(inode)))) return {};
    const uint32_t size = std::exchange(inode.content_size, 0);
    if (inode.is_file())
      return bench_.lose_range(view_.path_of(inode.id), {0, size}, "their object is lost");
    inode.mode = S_IFREG | 0600;
    inode.size = 0;
    return bench_.lose(view_.path_of(inode.id), "now an empty file, as the link's target is lost");
  }

  Result<Pid> write_namespaces() {
    Reference root;
    for (auto& [id, space] : tables_.namespaces) {
      space.inode_count -= 1;
      TRY(put(space.orphans, Values::kNumbers, kOrphanAnchor));
      const Pid pid = TRY(TRY(bench_.step())->create<NamespaceRecord>(kNamespaceShape, space));
      TRY(put(root, Values::kReferences, {raw(id), raw(pid)}));
    }
    return root.pid();
  }

  Workbench& bench_;
  const Pid old_root_;
  Edits tables_;  // Only its `namespaces` are used.
  const InodeView view_;
  Ancestry ancestry_;
  // For each namespace, the directory that takes the inodes whose stored parent is unusable.
  std::map<NamespaceId, InodeId> lost_and_found_;
};

}  // namespace

Status for_each_surviving_inode(Workbench& bench, Pid root,
                                const std::function<Status(const Inode&)>& visit) {
  const auto is_inode = [](const Shape& shape) {
    return shape.size >= sizeof(InodeRecord) &&
           shape == inode_shape(shape.size - sizeof(InodeRecord));
  };
  return bench.search(is_inode, [&](Pid pid) -> Status {
    const InodeId id{TRY(bench.objects().read<InodeRecord>(pid)).own_id.value()};
    const Result<Inode> inode = Inode::read(bench.objects(), id, pid);
    if (!is_valid(id) || !TRY(Workbench::is_intact(inode))) return {};
    const Result<Pid> listed = listed_as(bench.objects(), root, id);
    return !TRY(Workbench::is_intact(listed)) || *listed == pid ? visit(*inode) : Status();
  });
}

Result<Pid> rebuild_namespaces(Workbench& bench, Pid root) { return Rebuild(bench, root).run(); }

}  // namespace logstor
