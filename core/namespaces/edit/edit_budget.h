// Makes sure of the log and the room that committing the namespaces' edits will take, before each
// change is accepted. The tally only grows, until the commit. The caller holds the write lock.
#pragma once

#include <absl/container/flat_hash_set.h>

#include "core/namespaces/btree/btree_tally.h"
#include "core/namespaces/edit/inode_view.h"

namespace logstor {

class EditBudget {
 public:
  EditBudget(sphere::Store& store, const CommitCost& block_cost);

  // Fails with kLogFull if the edits so far have to be committed first. What it refuses stays in
  // the tally, which is then only a looser bound.
  Status admit(const InodeView& before, const Edits& draft, AllocationPriority priority);
  Status check_log(uint64_t more) const;
  // For a ImageWriter, which reserves its own room.
  Status admit_blocks(uint64_t log_cost, uint64_t most_sectors) const;
  void add_blocks(uint64_t log_cost, uint64_t sectors);
  // The change has been accepted.
  void confirm() { confirmed_log_ = tally_.log; }

  // What the accepted changes take, apart from the blocks of files.
  uint64_t log_cost() const { return confirmed_log_ - block_log_ + fixed_log_; }
  sphere::Reservation& reservation() { return reservation_; }
  void clear();

 private:
  Cost cost_of(const InodeEdit& edit) const;
  Status add_inode(const Namespace& space, const InodeEdit& edit);
  Status add_key(uint64_t tree, Pid root, uint64_t key, bool may_insert);

  const LogCosts costs_;
  const uint64_t table_limit_;
  const uint64_t fixed_log_;
  BTreeTally trees_;

  Cost tally_;
  uint64_t block_log_ = 0;
  uint64_t sectors_ = 0;
  uint64_t confirmed_log_ = 0;
  sphere::Reservation reservation_;

  // What has been counted. For a key, whether it was as an insertion.
  absl::flat_hash_set<NamespaceId> namespaces_;
  absl::flat_hash_map<InodeId, Cost> inodes_;
  absl::flat_hash_map<std::pair<uint64_t, uint64_t>, bool> keys_;
};

}  // namespace logstor
