#include "core/check/namespace_check.h"

#include "core/check/ancestry.h"
namespace logstor {
namespace {

class NamespaceCheck {
 public:
  NamespaceCheck(const InodeView& view, NamespaceId id, const NamespaceCheckHooks& hooks,
                 sphere::Findings& findings)
      : view_(view), id_(id), hooks_(hooks), findings_(findings), ancestry_(view) {}

  // Returns false if some file's map could not be walked.
  Result<bool> run() {
    space_ = TRY(view_.space(id_));
    // The inode of objects/ is counted even before it is first stored.
    if (id_ == kTopNamespace && space_.inodes.pid() == kNullPid) counted_.inode_count = 1;
    bool all_walked = true;
    TRY(BTree(view_.objects(), space_.inodes.pid())
            .scan(0, UINT64_MAX, [&](const BTreeItem& item) -> Result<bool> {
              const InodeId id = inode_at(id_, item.key);
              const Status checked = check_inode(id);
              TRY(hooks_.report_progress());
              if (!checked) findings_.expect(sphere::within(view_.path_of(id), checked));
              all_walked = all_walked && checked;
              return true;
            }));
    if (all_walked) TRY(check_counts());
    return all_walked;
  }

 private:
  void complain(InodeId id, std::string_view problem) {
    findings_.add("{}: {}", view_.path_of(id), problem);
  }

  // This counts as a loss, because a repair would have to move or rename the inode. Such a repair
  // must not begin unless it is a salvage.
  void report_misplaced(InodeId id, std::string_view problem) {
    findings_.add_loss("{}: {}", view_.path_of(id), problem);
  }

  Status check_inode(InodeId id) {
    const Inode inode = TRY(view_.inode(id));
    count_inode(counted_, inode, 1);
    if (id_ != kTopNamespace && serial_of(id) > space_.last_serial)
      complain(id, "its number is yet to be given out");
    if (inode.is_orphan()) {
      ++orphans_;
      if (TRY(BTree(view_.objects(), space_.orphans.pid()).find(serial_of(id))) != raw(id)) {
        complain(id, "it is not listed for tidying");
      }
    }
    TRY(view_.content(inode));
    TRY(view_.xattrs(inode));
    if (inode.has(kMapped)) TRY(check_map(inode));
    if (inode.is_directory()) TRY(check_entries(inode));
    if (inode.has(kMapped)
            ? !inode.is_file() || inode.content_size != 0
            : !inode.is_directory() && (inode.tree.pid() != kNullPid || inode.count != 0)) {
      complain(id, "it is of no valid kind");
    }
    return inode.has(kUnlinked) || id == kObjectsDirectory ? Status() : check_place(inode);
  }

  Status check_map(const Inode& file) {
    if (TRY(hooks_.count_blocks(view_, file)) != file.count)
      complain(file.id, "it miscounts its blocks");
    return {};
  }

  Status check_entries(const Inode& directory) {
    uint64_t entries = 0;
    uint64_t directories = 0;
    TRY(view_.list(directory, 0, UINT64_MAX, [&](const Entry& entry) -> Result<bool> {
      TRY(hooks_.report_progress());
      const Inode& child = entry.inode;
      ++entries;
      directories += child.is_directory() ? 1U : 0U;
      const bool belongs =
          directory.id == kObjectsDirectory ? is_root(child.id) : namespace_of(child.id) == id_;
      const std::optional<Entry> found = TRY(view_.find(directory, child.name));
      if (!belongs || child.has(kUnlinked) || child.parent_id() != directory.id || !found ||
          found->key != entry.key) {
        complain(directory.id, fmt::format("its entry for {} is wrong", printable(child.name)));
      }
      return true;
    }));
    if (entries != directory.size || directories != directory.count)
      complain(directory.id, "it miscounts its entries");
    return {};
  }

  Status check_place(const Inode& inode) {
    const Result<Inode> parent = view_.directory(inode.parent_id());
    const std::optional<Entry> entry = parent ? TRY(view_.find(*parent, inode.name)) : std::nullopt;
    const bool may_be_there =
        parent && (is_root(inode.id) || namespace_of(parent->id) == namespace_of(inode.id));
    if (!may_be_there || (entry && entry->inode.id != inode.id)) {
      report_misplaced(inode.id, "no folder has it");
    } else if (inode.is_directory() && !TRY(ancestry_.leads_to_top(inode))) {
      report_misplaced(inode.id, "it is in a loop of folders");
    } else if (!entry) {
      complain(inode.id, "no folder has it");
    }
    return {};
  }

  Status check_counts() {
    uint64_t listed = 0;
    TRY(BTree(view_.objects(), space_.orphans.pid())
            .scan(kOrphanAnchor.key + 1, UINT64_MAX, [&](const BTreeItem& /*item*/) {
              ++listed;
              return true;
            }));
    if (listed != orphans_) complain(root_of(id_), "its list of what to tidy is wrong");
    if (counted_.inode_count != space_.inode_count || counted_.objects != space_.objects ||
        counted_.bytes != space_.bytes) {
      complain(root_of(id_), "the namespace miscounts its objects or their bytes");
    }
    return {};
  }

  const InodeView& view_;
  const NamespaceId id_;
  const NamespaceCheckHooks& hooks_;
  sphere::Findings& findings_;
  Namespace space_{};
  NamespaceRecord counted_{};
  uint64_t orphans_ = 0;
  Ancestry ancestry_;
};

}  // namespace

Result<bool> check_namespaces(sphere::Store& store, Pid root, const NamespaceCheckHooks& hooks,
                              sphere::Findings& findings) {
  const Edits none;
  DamageTracker unused;  // The findings list the damage.
  const InodeView view(store.objects(), unused, root, none);
  bool all_walked = true;
  const Result<bool> scanned =
      BTree(view.objects(), root).scan(0, UINT64_MAX, [&](const BTreeItem& item) -> Result<bool> {
        if (item.key >= kNamespaceIds)
          return fail(Fault::kDamaged, "a namespace's id is too large");
        const auto id = static_cast<NamespaceId>(item.key);
        const Result<bool> walked = sphere::within(fmt::format("namespace {}", item.key),
                                                   NamespaceCheck(view, id, hooks, findings).run());
        TRY(hooks.report_progress());
        all_walked &= findings.expect_derived(walked) && *walked;
        return true;
      });
  TRY(hooks.report_progress());
  return findings.expect_derived(scanned) && all_walked;
}

}  // namespace logstor
