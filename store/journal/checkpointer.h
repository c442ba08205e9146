// Takes checkpoints, which let the space in the log be reused, and makes all changes to the root
// block (the superblock) of an open store. Checkpoints are fuzzy: histories (transactions) keep
// running during one. A checkpoint:
// 1. notes the log's end, and forces the log up to there;
// 2. writes the dirty pages and flushes the segments;
// 3. records in the root block that redo starts at the noted position;
// 4. frees the log up to that position or the oldest running history's start, whichever is earlier.
//
// Thread-safe; one checkpoint runs at a time. The caller may hold any lock except a page latch. A
// failed write or flush stops the store (turns it read-only until the next open). Once the store
// has stopped, checkpoints and change_root() fail with kIo.
#pragma once

#include "store/journal/log_space.h"
#include "store/page/page_cache.h"
#include "store/segment/root_block.h"

namespace sphere {

class Checkpointer {
 public:
  Checkpointer(const RootSlots& roots, SegmentSet& segments, LogWriter& log, PageCache& cache,
               const LogSpace& space, Health& health)
      : segments_(segments),
        log_(log),
        cache_(cache),
        space_(space),
        health_(health),
        roots_(roots) {}

  Status checkpoint() { return run(Reason::kUsual); }
  // Takes a checkpoint that also clears the root block's repair mark, so that the store can be
  // opened normally again.
  Status end_repair() { return run(Reason::kRepaired); }
  // Takes the last checkpoint before the store closes, and marks the store clean, so that the next
  // open needs no recovery. No history may be running.
  Status close() { return run(Reason::kClosing); }

  // Returns a copy of the current root block. Waits for a checkpoint that is in progress.
  RootBlock root();
  // Applies `change` to the root block, flushes the segments, and writes the root block durably,
  // without taking a checkpoint. `change` runs under this object's lock, so it must not call this
  // object. A failure stops the store.
  Status change_root(const std::function<void(RootBlock&)>& change);
  // Makes the next open refuse any copy of a segment that lacks the writes so far (see stamp.h).
  // Call it after writing pages without the log, which recovery could not write again. A failure
  // stops the store.
  Status stamp_segments() {
    return change_root([](RootBlock& /*root*/) {});
  }

  // Returns whether a checkpoint now would free at least one block of the log.
  bool would_free_log() const;
  // Returns whether to take a checkpoint now, before histories have to wait for one:
  // would_free_log() is true, and either the log is over a third full or the cache is over half
  // dirty.
  bool is_due() const;
  // Reads both copies of the root block, and returns how many are unreadable, damaged or out of
  // date. The next checkpoint rewrites both.
  unsigned count_bad_roots();
  // The number of checkpoints since the store was opened.
  uint64_t count() const { return count_.load(); }

 private:
  enum class Reason { kUsual, kRepaired, kClosing };

  Status run(Reason reason);
  Status publish(const RootBlock& root);

  SegmentSet& segments_;
  LogWriter& log_;
  PageCache& cache_;
  const LogSpace& space_;
  Health& health_;

  std::mutex mutex_;
  RootSlots roots_;
  std::atomic<uint64_t> count_ = 0;
};

}  // namespace sphere
