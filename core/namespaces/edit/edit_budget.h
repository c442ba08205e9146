// Keeps an upper bound on the log and the object space that committing the namespaces' edits will
// take. Before a change is accepted, it checks that the log suffices and reserves the space, so a
// commit cannot run out of either. The bound only grows, until clear() resets it at a commit.
//
// It takes no lock; the caller holds the namespaces' write lock. admit(), check_log() and
// admit_blocks() fail with kLogFull if the earlier edits have to be committed first, or if the
// change alone is too large for the log.
#pragma once

#include <absl/container/flat_hash_set.h>

#include "core/blocks/commit/commit_cost.h"
#include "core/namespaces/btree/btree_tally.h"
#include "core/namespaces/edit/inode_view.h"

namespace logstor {

class EditBudget {
 public:
  EditBudget(sphere::Store& store, const CommitCost& block_cost);

  // Adds the cost of `draft`, checks the log, and reserves the object space. Fails with kLogFull,
  // with kNoSpace, or with the error of reading a B-tree. A refused draft stays counted, which only
  // makes the bound looser.
  Status admit(const InodeView& before, const Edits& draft, AllocationPriority priority);
  // Checks that the log suffices for what is counted plus `more` bytes. It does not count `more`.
  Status check_log(uint64_t more) const;
  // admit_blocks() and add_blocks() are for a file's ImageWriter, which reserves its own object
  // space. admit_blocks() checks the log before a write, and also fails with kLogFull if more than
  // `most_sectors` sectors are uncommitted already. add_blocks() counts the write afterwards.
  Status admit_blocks(uint64_t log_cost, uint64_t most_sectors) const;
  void add_blocks(uint64_t log_cost, uint64_t sectors);
  // Call this once a change is accepted, so that log_cost() includes it.
  void confirm() { confirmed_log_ = tally_.log; }

  // Returns the most bytes of log that committing the accepted changes takes. It leaves out the
  // block writes that add_blocks() counted, whose cost the commit adds itself.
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

  // What has been counted already. `keys_` also says whether a key was counted as an insertion.
  absl::flat_hash_set<NamespaceId> namespaces_;
  absl::flat_hash_map<InodeId, Cost> inodes_;
  absl::flat_hash_map<std::pair<uint64_t, uint64_t>, bool> keys_;
};

}  // namespace logstor
