// Crash recovery, as in ARIES. Analysis finds the log's end and the histories (transactions) that
// had not ended. Redo repeats every change logged since the last checkpoint. Undo rolls back the
// unfinished histories. If another crash interrupts any pass, recovery can simply run again.
//
// Call analyse() or salvage(), create the LogWriter at log_end(), and then call run(). All of this
// happens on one thread while the store opens, before anything else uses the store, so it needs no
// lock. A damaged log is reported as kDamaged, and errors from the devices and from reading a page
// (see PageCache) are passed on. After a failure the store must not be used.
#pragma once

#include <absl/container/btree_map.h>
#include <absl/container/btree_set.h>
#include <absl/container/flat_hash_map.h>

#include "store/journal/journal.h"

namespace sphere {

struct RecoveryReport {
  bool was_clean = true;
  uint64_t records_redone = 0;
  uint64_t histories_undone = 0;
  uint64_t pages_healed = 0;  // Pages whose two copies the crash had left different.
};

class Recovery {
 public:
  // `buffers` is the number of 64 KiB buffers to use for reading the log.
  Recovery(const RootBlock& root, uint64_t buffers)
      : root_(root), buffers_(buffers), end_(empty_log_at(Lsn{root.redo_from.value()})) {}

  // The analysis pass, which reads the log and writes nothing. It may be skipped for a store that
  // was closed cleanly.
  Status analyse(const LogRing& ring);
  // Replaces analyse() when the log is damaged, or is missing (`ring` is null). Finds the last
  // point before the damage at which no history was running, and keeps the records up to there. So
  // there is nothing to undo. Returns how many commits since the last checkpoint are kept. The new
  // log starts empty, at an LSN higher than any page can have. Like analyse(), it writes nothing:
  // run() redoes the records that are kept. Cannot fail.
  uint64_t salvage(const LogRing* ring);

  // Where the log continues after recovery.
  LogEnd log_end() const { return end_; }
  // Runs redo and undo, and takes a checkpoint. The ring's device must still be open. A repair
  // passes `is_usable` in order to skip the pages that are lost. Does nothing if the store was
  // closed cleanly and `is_usable` is not set.
  Result<RecoveryReport> run(Journal& journal, SegmentSet& segments,
                             const Journal::PageFilter& is_usable = {});

 private:
  using Visitor = std::function<Status(Lsn, const Record&)>;

  Status scan(Lsn from, const Visitor& visit) const;
  void note(Lsn lsn, const Record& record);
  void prefetch_pages(SegmentSet& segments) const;
  // Repeats one record, if it is still needed. Returns whether it changed anything.
  Result<bool> redo(Lsn lsn, const Record& record, PageCache& cache, SegmentSet& segments,
                    const Journal::PageFilter& is_usable) const;

  RootBlock root_;
  uint64_t buffers_;
  LogRing ring_{};
  LogEnd end_;
  uint64_t intact_blocks_ = 0;  // The number of the first log block after the intact ones.
  Lsn records_end_{};           // Only records before this LSN are replayed.
  absl::btree_map<HistoryId, Lsn> unfinished_;  // The LSN of each one's last record.
  absl::flat_hash_map<BasicBlock, Lsn> retired_;
  Lsn sectors_flushed_{};
  absl::btree_set<Sector> to_prefetch_;  // The first pages that redo will need.
};

}  // namespace sphere
