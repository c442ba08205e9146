#include "core/check/namespace_check.h"

#include "core/check/ancestry.h"
namespace logstor {
namespace {

class NamespaceCheck {
 public:
  NamespaceCheck(const NodeView& view, NamespaceId id, const NamespaceCheckHooks& hooks,
                 sphere::Findings& findings)
      : view_(view), id_(id), hooks_(hooks), findings_(findings), ancestry_(view) {}

  // False if it could not walk every file's map.
  Result<bool> run() {
    space_ = TRY(view_.space(id_));
    // objects/ counts even before it is stored.
    if (id_ == kTopNamespace && space_.nodes.pid() == kNullPid) counted_.node_count = 1;
    bool all_walked = true;
    TRY(BTree(view_.objects(), space_.nodes.pid())
            .scan(0, UINT64_MAX, [&](const BTreeItem& item) -> Result<bool> {
              const NodeId id = node_at(id_, item.key);
              const Status checked = check_node(id);
              TRY(hooks_.report_progress());
              if (!checked) findings_.expect(sphere::within(view_.path_of(id), checked));
              all_walked = all_walked && checked;
              return true;
            }));
    if (all_walked) TRY(check_counts());
    return all_walked;
  }

 private:
  void complain(NodeId id, std::string_view problem) {
    findings_.add("{}: {}", view_.path_of(id), problem);
  }

  // A repair would have to move or rename it, and must not begin unless it may.
  void report_misplaced(NodeId id, std::string_view problem) {
    findings_.add_loss("{}: {}", view_.path_of(id), problem);
  }

  Status check_node(NodeId id) {
    const Node node = TRY(view_.node(id));
    count_node(counted_, node, 1);
    if (id_ != kTopNamespace && serial_of(id) > space_.last_serial)
      complain(id, "its number is yet to be given out");
    if (node.is_untidy()) {
      ++untidy_;
      if (TRY(BTree(view_.objects(), space_.untidy.pid()).find(serial_of(id))) != raw(id)) {
        complain(id, "it is not listed for tidying");
      }
    }
    TRY(view_.content(node));
    TRY(view_.xattrs(node));
    if (node.has(kMapped)) TRY(check_map(node));
    if (node.is_folder()) TRY(check_entries(node));
    if (node.has(kMapped) ? !node.is_file() || node.content_size != 0
                          : !node.is_folder() && (node.tree.pid() != kNullPid || node.count != 0)) {
      complain(id, "it is of no valid kind");
    }
    return node.has(kUnlinked) || id == kObjectsFolder ? Status() : check_place(node);
  }

  Status check_map(const Node& file) {
    if (TRY(hooks_.count_blocks(view_, file)) != file.count)
      complain(file.id, "it miscounts its blocks");
    return {};
  }

  Status check_entries(const Node& folder) {
    uint64_t entries = 0;
    uint64_t folders = 0;
    TRY(view_.list(folder, 0, UINT64_MAX, [&](const Entry& entry) -> Result<bool> {
      TRY(hooks_.report_progress());
      const Node& child = entry.node;
      ++entries;
      folders += child.is_folder() ? 1U : 0U;
      const bool belongs =
          folder.id == kObjectsFolder ? is_root(child.id) : namespace_of(child.id) == id_;
      const std::optional<Entry> found = TRY(view_.find(folder, child.name));
      if (!belongs || child.has(kUnlinked) || child.parent_id() != folder.id || !found ||
          found->key != entry.key) {
        complain(folder.id, fmt::format("its entry for {} is wrong", printable(child.name)));
      }
      return true;
    }));
    if (entries != folder.size || folders != folder.count)
      complain(folder.id, "it miscounts its entries");
    return {};
  }

  Status check_place(const Node& node) {
    const Result<Node> parent = view_.folder(node.parent_id());
    const std::optional<Entry> entry = parent ? TRY(view_.find(*parent, node.name)) : std::nullopt;
    const bool may_be_there =
        parent && (is_root(node.id) || namespace_of(parent->id) == namespace_of(node.id));
    if (!may_be_there || (entry && entry->node.id != node.id)) {
      report_misplaced(node.id, "no folder has it");
    } else if (node.is_folder() && !TRY(ancestry_.leads_to_top(node))) {
      report_misplaced(node.id, "it is in a loop of folders");
    } else if (!entry) {
      complain(node.id, "no folder has it");
    }
    return {};
  }

  Status check_counts() {
    uint64_t listed = 0;
    TRY(BTree(view_.objects(), space_.untidy.pid())
            .scan(kUntidyAnchor.key + 1, UINT64_MAX, [&](const BTreeItem& /*item*/) {
              ++listed;
              return true;
            }));
    if (listed != untidy_) complain(root_of(id_), "its list of what to tidy is wrong");
    if (counted_.node_count != space_.node_count || counted_.objects != space_.objects ||
        counted_.bytes != space_.bytes) {
      complain(root_of(id_), "the namespace miscounts its objects or their bytes");
    }
    return {};
  }

  const NodeView& view_;
  const NamespaceId id_;
  const NamespaceCheckHooks& hooks_;
  sphere::Findings& findings_;
  Namespace space_{};
  NamespaceRecord counted_{};
  uint64_t untidy_ = 0;
  Ancestry ancestry_;
};

}  // namespace

Result<bool> check_namespaces(Context& context, Pid root, const NamespaceCheckHooks& hooks,
                              sphere::Findings& findings) {
  const Edits none;
  const NodeView view(context, root, none);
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
