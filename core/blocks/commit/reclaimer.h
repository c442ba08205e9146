// Turns what is no longer needed into free space. It reaps deleted snapshots (frees the blocks that
// only they hold), removes empty zones (runs of data sectors), punches holes for freed sectors, and
// runs the object collector. When metadata is short of whole basic blocks, it has thinly used zones
// packed into fewer. A background thread does this in small steps, and a writer that gets
// ENOSPC does it at once.
//
// Thread-safe, except for set_sources(), start_thread() and stop_thread(), which only the owner
// calls. A caller may hold a volume's write lock, but no lock that follows it in the lock order
// (docs/architecture.md). Each step takes and releases the commit lock by itself.
//
// Damage or a read error in one kind of work does not fail a call, or keep the other kinds from
// being done. It is logged, and makes the store's state "damaged". Freeing fails with kReadOnly if
// the store is open read-only, and with kIo once it has stopped. Earlier steps stay done. A failure
// inside a commit or a transaction stops the store (turns it read-only until it is reopened).
#pragma once

#include "core/base/damage_tracker.h"
#include "core/blocks/commit/commit_coordinator.h"

namespace logstor {

class Reclaimer {
 public:
  // Work that the layers above have to do to free space. Each function does a bounded amount, and
  // returns whether it should be called again. The Reclaimer holds no lock while it calls them.
  struct Sources {
    // Frees the blocks of unlinked and truncated files, and commits all pending changes.
    std::function<Result<bool>()> clean_and_commit;
    // Frees blocks that only deleted snapshots hold.
    std::function<Result<bool>()> reap;
    // Frees some basic blocks by packing zones. It ends early if `progress` fails.
    std::function<Result<bool>(const Progress&)> pack;
    // Waits for a running packing, which holds free sectors back. Returns whether there was one.
    std::function<bool()> wait_for_packing;
  };

  Reclaimer(sphere::Store& store, CommitCoordinator& commits, Zones& zones, DamageTracker& damage)
      : store_(store), commits_(commits), zones_(zones), damage_(damage) {}

  // Must be called before any other use.
  void set_sources(Sources sources) { sources_ = std::move(sources); }
  void start_thread();
  void stop_thread() { worker_.stop(); }
  // Tells the thread that there may be work. The delay lets writes reuse empty zones, which saves
  // punching holes for them and allocating them again.
  void wake(std::chrono::milliseconds delay = std::chrono::seconds(1)) { worker_.schedule(delay); }
  // Call this once a commit is durable. It wakes the thread if the commit has freed space, or has
  // left metadata short of basic blocks.
  void note_commit(bool frees_space) {
    if (frees_space || is_short_of_blocks()) wake();
  }

  // Does one step of reaping, or else of returning space to the host. Returns false if there was
  // nothing to do.
  Result<bool> step();
  // For a writer that got ENOSPC: frees some space, first of all by cancel_evacuation(). Returns
  // true if another call could free more. A result of false does not mean that nothing was freed.
  Result<bool> free_space();
  // For a caller that needs whole basic blocks: if data could claim none, frees some by packing
  // zones. Returns whether it did.
  Result<bool> free_blocks();
  // Removes the empty zones, and so frees their basic blocks.
  Status remove_all_empty_zones();
  // Cancels the removal of a segment, if one is under way, so that a change can use its space.
  // Returns whether there was one.
  bool cancel_evacuation() { return store_.heap().blocks.cancel_draining(); }

  // Takes the batch lock. Compaction holds it while it has sectors reserved for a batch, and
  // free_space() waits for it, so the holder must not call free_space(). `shortages` is an earlier
  // result of shortages(). If a writer has run out of space since then, this fails with kNoSpace,
  // so that writers come first.
  Result<std::unique_lock<std::mutex>> lock_for_batch(uint64_t shortages);
  // The number of calls of free_space() so far.
  uint64_t shortages() const { return shortages_.load(); }

  // Returns space to the host until none is left to return or the deadline passes. It reaps
  // nothing.
  Status punch_holes_until(std::chrono::steady_clock::time_point deadline);
  // Frees all unlinked and truncated files.
  Status free_orphans(const Progress& progress) const;
  // Frees everything that can be freed. It ends by running the object collector under the commit
  // lock. Both this and free_orphans() also fail if `progress` does.
  Status finish(const Progress& progress = {});

 private:
  // Whether metadata has used half of the basic blocks that data has to leave to it.
  bool is_short_of_blocks() const;
  Result<bool> background_step();
  // Returns `outcome`, or false if it is damage or a read error in a store that is still running.
  Result<bool> past_damage(Result<bool> outcome);
  Result<bool> punch_holes();
  Result<bool> remove_empty_zones();
  Status collect();

  sphere::Store& store_;
  CommitCoordinator& commits_;
  Zones& zones_;
  DamageTracker& damage_;
  Sources sources_;
  std::mutex batch_mutex_;
  std::atomic<uint64_t> shortages_ = 0;
  std::mutex report_mutex_;  // Nothing is locked under it.
  std::string last_reported_;
  sphere::Worker worker_;
};

}  // namespace logstor
