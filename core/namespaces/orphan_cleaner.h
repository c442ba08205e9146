// Frees orphans in the background: unlinked inodes that nobody holds, and the blocks past the end
// of truncated files. It frees one map leaf at a time, so an unlink or a truncation neither has to
// fit in the log nor keeps its caller waiting. Each namespace stores a list of its orphans, so the
// work resumes after a crash.
//
// Thread-safe, except for start_thread() and stop_thread(). Each step takes and releases the
// namespaces' write lock. The caller may hold a volume's write lock, but no lock that follows it in
// the lock order (docs/architecture.md). An orphan that cannot be freed does not hold up the
// others. After an error that may pass, such as a full store or a failed read, it is tried again
// later. Of a file with a damaged map, all that can be read is freed. The rest stays on the stored
// list until a repair, and makes the store's state "damaged" at each mount. work() itself fails
// only if the store is read-only, or has stopped after an error. A step may commit, and a failed
// commit stops the store (turns it read-only until it is reopened).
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
  OrphanCleaner(BlockLayer& blocks, InodeStore& inodes) : blocks_(blocks), inodes_(inodes) {}

  void start_thread();
  void stop_thread() { worker_.stop(); }

  OrphanList& orphans() { return orphans_; }
  // Does a fraction of a second's work. Returns false if no work is left that can be done now. The
  // call after that one tries again what had failed.
  Result<bool> work();

 private:
  // The work that has failed with an error that may pass.
  struct Postponed {
    absl::btree_set<InodeId> orphans;
    bool search = false;        // For the stored orphans.
    bool needs_timer = false;   // False while only space is lacking: a writer then calls work().
    bool is_round_over = true;  // Everything else has had its turn.
    std::chrono::steady_clock::time_point retry_at;
  };

  void run_in_background();
  Result<bool> run_steps();
  Result<bool> step();
  void note_failure(InodeId id, const Error& error);
  void retry_postponed();
  Status draft(Change& change, InodeId id);
  // Drafts the next step of freeing an unlinked inode that nobody holds.
  Status draft_freeing(Change& change, InodeEdit& file);
  // Queues a batch of the stored orphans that an earlier mount left. Returns false once it has
  // searched all namespaces.
  Result<bool> queue_stored_orphans(const InodeView& view);

  BlockLayer& blocks_;
  InodeStore& inodes_;
  OrphanList orphans_{[this] { worker_.schedule(kDelay); }};
  // The write lock guards these two.
  std::optional<InodeId> scan_cursor_ = kNoInode;
  // For each unlinked file with a damaged map, the leaf after the damage.
  absl::flat_hash_map<InodeId, uint64_t> resume_leaves_;
  std::atomic<bool> must_search_again_ = false;

  std::mutex postponed_mutex_;  // Only the orphan list's lock is taken under it.
  Postponed postponed_;

  // The thread waits this long, so that it handles the many orphans of an `rm -r` together.
  static constexpr auto kDelay = std::chrono::milliseconds(20);
  sphere::Worker worker_;
};

}  // namespace logstor
