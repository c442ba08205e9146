// ARIES restart: analysis, redo of everything logged, then undo of the histories that had not
// ended. Each pass can be cut short by another crash and run again. Runs alone, at open.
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
  uint64_t pages_healed = 0;  // Whose two copies the crash had left different.
};

class Recovery {
 public:
  Recovery(const RootBlock& root, uint64_t buffers)
      : root_(root), buffers_(buffers), end_(empty_log_at(Lsn{root.redo_from.value()})) {}

  // Reads the log and writes nothing. A store that was closed needs no analysis.
  Status analyse(const LogRing& ring);
  // Instead of that, for a log that is damaged or, if null, missing. It keeps the records up to the
  // last moment before the damage at which no history was running, and returns how many commits
  // they hold. So there is nothing to undo, and the log starts afresh, past any LSN in a page.
  uint64_t salvage(const LogRing* ring);

  LogEnd log_end() const { return end_; }
  // Ends with a checkpoint. A repair passes over the pages that are lost.
  Result<RecoveryReport> run(Journal& journal, SegmentSet& segments,
                             const Journal::PageFilter& is_usable = {});

 private:
  using Visitor = std::function<Status(Lsn, const Record&)>;

  Status scan(Lsn from, const Visitor& visit) const;
  void note(Lsn lsn, const Record& record);
  void prefetch_pages(SegmentSet& segments) const;
  // Whether the record changed anything.
  Result<bool> redo(Lsn lsn, const Record& record, PageCache& cache, SegmentSet& segments,
                    const Journal::PageFilter& is_usable) const;

  RootBlock root_;
  uint64_t buffers_;
  LogRing ring_{};
  LogEnd end_;
  uint64_t intact_blocks_ = 0;  // These two are where the log ends, and the records to replay.
  Lsn records_end_{};
  absl::btree_map<HistoryId, Lsn> unfinished_;  // With the last record of each.
  absl::flat_hash_map<BasicBlock, Lsn> retired_;
  Lsn sectors_flushed_{};
  absl::btree_set<Sector> to_prefetch_;  // The first pages that redo will need.
};

}  // namespace sphere
