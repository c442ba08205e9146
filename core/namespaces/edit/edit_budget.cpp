#include "core/namespaces/edit/edit_budget.h"

#include "core/base/catalog.h"
#include "store/large/whole_object.h"

namespace logstor {
namespace {

// The tally identifies a directory's B-tree by its InodeId, and the other B-trees by numbers that
// no inode has.
constexpr uint64_t kNamespacesTree = UINT64_MAX;
uint64_t table_tree(NamespaceId space) { return raw(inode_at(space, 0)); }
uint64_t orphan_tree(NamespaceId space) { return raw(inode_at(space, kMaxSerial + 1)); }

// Returns the cost of rewriting a record, or of creating it if `pid` is null.
Cost record_cost(const LogCosts& costs, Shape shape, Pid pid) {
  const uint64_t writing = costs.write(shape.size, shape.info, shape.info);
  if (pid != kNullPid) return {writing};
  return {writing + costs.allocate(shape), sphere::footprint(shape.size)};
}

}  // namespace

EditBudget::EditBudget(sphere::Store& store, const CommitCost& block_cost)
    : costs_(store.log_costs()),
      table_limit_(block_cost.table_limit()),
      fixed_log_(2 * costs_.write(sizeof(CatalogRecord), 1, 1)),
      trees_(store.objects(), costs_),
      reservation_(store.empty_reservation()) {}

Status EditBudget::admit(const InodeView& before, const Edits& draft, AllocationPriority priority) {
  for (const auto& [id, space] : draft.namespaces) {
    if (namespaces_.insert(id).second) tally_ += record_cost(costs_, kNamespaceShape, space.pid);
    if (space.pid == kNullPid || space.inode_count == 0) {
      TRY(add_key(kNamespacesTree, before.root(), raw(id), space.pid == kNullPid));
    }
    if (space.pid == kNullPid) TRY(add_key(orphan_tree(id), kNullPid, kOrphanAnchor.key, true));
  }
  for (const auto& [id, edit] : draft.inodes) {
    TRY(add_inode(draft.namespaces.at(namespace_of(id)), edit));
  }
  for (const auto& [entry, id] : draft.entries) {
    const Pid tree = draft.inodes.at(entry.directory).inode.tree.pid();
    TRY(add_key(raw(entry.directory), tree, entry.key, id != kNoInode));
  }
  TRY(check_log(0));
  return reservation_.grow(tally_.space - reservation_.bytes(), priority);
}

Status EditBudget::check_log(uint64_t more) const {
  // A change that is alone may go past the usual limit.
  const uint64_t journalled_data = CommitCost::kSmallFlushBlocks * costs_.log_sector();
  const uint64_t limit =
      confirmed_log_ != 0 ? table_limit_ : costs_.largest_budget() - journalled_data - fixed_log_;
  if (tally_.log + more <= limit) return {};
  return fail(Fault::kLogFull, "the log is too small for this change; raise its size");
}

Status EditBudget::admit_blocks(uint64_t log_cost, uint64_t most_sectors) const {
  if (sectors_ > most_sectors) return fail(Fault::kLogFull, "too much is waiting for a commit");
  return check_log(log_cost);
}

void EditBudget::add_blocks(uint64_t log_cost, uint64_t sectors) {
  sectors_ += sectors;
  tally_.log += log_cost;
  block_log_ += log_cost;
}

void EditBudget::clear() {
  tally_ = {};
  block_log_ = sectors_ = confirmed_log_ = 0;
  reservation_.shrink(reservation_.bytes());
  trees_.clear();
  namespaces_.clear();
  inodes_.clear();
  keys_.clear();
}

Cost EditBudget::cost_of(const InodeEdit& edit) const {
  if (edit.is_removed) return {};
  Cost cost = record_cost(costs_, inode_shape(edit.inode.name.size()), edit.inode.pid);
  for (const std::string* scalar : {edit.content.get(), edit.xattrs.get()}) {
    if (scalar == nullptr || scalar->empty()) continue;
    cost += {sphere::scalar_log_cost(costs_, scalar->size()), sphere::scalar_space(scalar->size())};
  }
  return cost;
}

Status EditBudget::add_inode(const Namespace& space, const InodeEdit& edit) {
  const InodeId id = edit.inode.id;
  const Cost cost = cost_of(edit);
  Cost& counted = inodes_[id];
  const Cost more{cost.log - std::min(cost.log, counted.log),
                  cost.space - std::min(cost.space, counted.space)};
  counted += more;
  tally_ += more;

  if (edit.inode.pid == kNullPid || edit.is_removed) {
    TRY(add_key(table_tree(namespace_of(id)), space.inodes.pid(), serial_of(id), edit.is_new));
  }
  if (edit.is_orphan() == edit.was_orphan) return {};
  return add_key(orphan_tree(namespace_of(id)), space.orphans.pid(), serial_of(id),
                 edit.is_orphan());
}

Status EditBudget::add_key(uint64_t tree, Pid root, uint64_t key, bool may_insert) {
  const auto counted = keys_.find({tree, key});
  if (counted != keys_.end() && (counted->second || !may_insert)) return {};
  tally_ += TRY(trees_.add(tree, root, key, may_insert));
  keys_[{tree, key}] = may_insert;
  return {};
}

}  // namespace logstor
