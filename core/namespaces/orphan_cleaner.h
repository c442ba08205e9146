// Frees orphans in the background: unlinked inodes that nobody holds, and the blocks past the end
// of truncated files. It frees one map leaf at a time, so an unlink or a truncation neither has to
// fit in the log nor keeps its caller waiting. Each namespace stores a list of its orphans, so the
// work resumes after a crash.
//
// Thread-safe, except for start_thread() and stop_thread(). Each step takes and releases the
// namespaces' write lock. The caller may hold a volume's write lock, but no lock that follows it in
// the lock order (docs/architecture.md). If an orphan cannot be freed, the error is logged and the
// next mount tries again. work() itself fails only if the store is read-only, or has stopped after
// an error. A step may commit, and a failed commit stops the store (turns it read-only until it is
// reopened).
#pragma once

#include "core/namespaces/edit/inode_store.h"
#include "core/namespaces/orphan_list.h"

namespace logstor {

// Adds to `change` a discard of the next map leaf that has data past `size` bytes. Returns false if
// there is none. The caller holds the namespaces' write lock. Fails with kDamaged or kIo if the map
// is unreadable.
Result<bool> draft_trim(Change& change, InodeEdit& file, uint64_t size);
// Drafts one such discard past the end of `file`, which has the kTrimming flag. If no data is left
// there, it clears the flag instead.
Status draft_trim(Change& change, const Inode& file);

class OrphanCleaner {
 public:
  OrphanCleaner(sphere::Store& store, InodeStore& inodes) : store_(store), inodes_(inodes) {}

  void start_thread();
  void stop_thread() { worker_.stop(); }

  OrphanList& orphans() { return orphans_; }
  // Does a fraction of a second's work. Returns false if no work is left.
  Result<bool> work();

 private:
  Result<bool> step();
  Status draft(Change& change, InodeId id);
  // Queues a batch of the stored orphans that an earlier mount left. Returns false once it has
  // searched all namespaces.
  Result<bool> queue_stored_orphans(const InodeView& view);

  sphere::Store& store_;
  InodeStore& inodes_;
  OrphanList orphans_{[this] { worker_.schedule(kDelay); }};
  std::optional<InodeId> scan_cursor_ = kNoInode;  // Under the write lock.

  // The thread waits this long, so that it handles the many orphans of an `rm -r` together.
  static constexpr auto kDelay = std::chrono::milliseconds(20);
  sphere::Worker worker_;
};

}  // namespace logstor
