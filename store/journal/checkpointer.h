// Takes fuzzy checkpoints, which let the log be reused. Histories run on meanwhile: a checkpoint
// notes the log's end, makes all that came before durable, and moves the start of redo there.
// Thread-safe. The caller may hold any lock but a page latch.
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

  Status checkpoint() { return run(Occasion::kUsual); }
  // From this one on, the store opens for use again.
  Status end_repair() { return run(Occasion::kRepaired); }
  // The last checkpoint of a session. No history may be running.
  Status close() { return run(Occasion::kClosing); }

  RootBlock root();
  // Durably, and without taking a checkpoint. A failure stops the store.
  Status change_root(const std::function<void(RootBlock&)>& change);

  // Whether a checkpoint now would give back any of the log.
  bool would_free_log() const;
  // Whether the log or the cache is full enough that histories may soon have to wait for one.
  bool is_due() const;
  // The next checkpoint heals them.
  unsigned count_bad_roots();
  uint64_t count() const { return count_.load(); }

 private:
  enum class Occasion { kUsual, kRepaired, kClosing };

  Status run(Occasion occasion);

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
