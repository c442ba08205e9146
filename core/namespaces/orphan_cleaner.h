// Frees what unlinking and truncating leave behind, one map leaf at a time, so that neither has to
// fit in the log or keep its caller waiting. Each namespace lists such nodes, so the work goes on
// after a crash. Thread-safe; the caller holds no lock after a volume's write lock.
#pragma once

#include "core/namespaces/edit/inode_store.h"
#include "core/namespaces/orphan_list.h"

namespace logstor {

// Drafts the freeing of the next leaf past a file's end. False if there is none.
Result<bool> draft_trim(Change& change, InodeEdit& file, uint64_t size);
// The same for a file that is kTrimming, which in the end it clears.
Status draft_trim(Change& change, const Inode& file);

class OrphanCleaner {
 public:
  OrphanCleaner(sphere::Store& store, InodeStore& inodes) : store_(store), inodes_(inodes) {}

  void start_thread();
  void stop_thread() { worker_.stop(); }

  OrphanList& orphans() { return orphans_; }
  // Does a fraction of a second's work. False if there is no more.
  Result<bool> work();

 private:
  Result<bool> step();
  Status draft(Change& change, InodeId id);
  // Makes chores of some of what an earlier session left. False if it has been through it all.
  Result<bool> find_leftovers(const InodeView& view);

  sphere::Store& store_;
  InodeStore& inodes_;
  OrphanList orphans_{[this] { worker_.schedule(kDelay); }};
  std::optional<InodeId> next_leftover_ = kNoInode;  // Under the write lock.

  // Lets the chores of an `rm -r` gather.
  static constexpr auto kDelay = std::chrono::milliseconds(20);
  sphere::Worker worker_;
};

}  // namespace logstor
