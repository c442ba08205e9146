// The write-ahead logging layer. It logs each change to a metadata page before applying the change
// in the page cache, reserves log space for histories (transactions), rolls histories back, and
// runs the background checkpointer. Each history uses the Journal through its own VirtualLog.
//
// Thread-safe, except for start_thread() and stop_thread(), which the owner calls one at a time.
// The caller must not hold a page latch. A failure to write the log or the pages stops the store
// (turns it read-only until the next open), and calls that would write then fail with kIo. Any call
// that takes a checkpoint or loads a page may have to do such a write.
#pragma once

#include "store/base/worker.h"
#include "store/config/options.h"
#include "store/journal/checkpointer.h"

namespace sphere {

class Journal {
 public:
  Journal(const RootSlots& roots, SegmentSet& segments, LogWriter& log, PageCache& cache,
          Health& health, const StoreOptions& options);

  // Starts the thread that takes checkpoints in the background, so that histories rarely have to
  // wait for one.
  void start_thread();
  void stop_thread() { worker_.stop(); }

  // Returns the most log space that a record with a body of `bytes` can use, including its headers
  // and its share of the padding that forcing the log adds.
  uint64_t record_cost(uint64_t bytes) const;
  // Returns the most log space that an undoable change to `bytes` bytes can use: the update record,
  // with the old and new bytes, and the compensation record that an abort would write.
  uint64_t update_cost(uint64_t bytes) const;
  // The most log space that one history can reserve.
  uint64_t largest_history() const { return space_.reservable(); }

  // Starts a history, and reserves `bytes` of log for it. If the log is too full, takes a
  // checkpoint or waits for other histories to end, so the caller must hold no lock that a history
  // needs. Fails with kBusy if `timeout` expires (unset means no limit), with kLogFull if `bytes`
  // can never fit, and with kIo if the store has stopped. Passes on the error of a checkpoint.
  Result<HistoryId> begin(uint64_t bytes, Timeout timeout = {});
  // Sets the history's reservation to `bytes`, on top of what it has already appended. May take a
  // checkpoint, and passes on its error. Never waits for another history: if the space is not free,
  // it fails with kLogFull, which does not stop the store.
  Status resize(HistoryId history, uint64_t bytes);
  // Releases the reservation of a history that has committed or been rolled back.
  void end(HistoryId history);

  // Latches the page, appends a record of `edit` to the log, and applies the edit. For an update
  // record, it reads the old bytes from the page, so the caller need not set them. Returns the
  // record's LSN; the record is not durable yet. The caller must have reserved the log space, as
  // for append(). If the page cannot be read (kIo, kDamaged) or append() would fail, the error is
  // returned and the edit is not applied.
  Result<Lsn> edit(const RecordHeader& header, Edit edit);
  // Appends a record that edits no page, with `body` and then `more` as its body. Returns the
  // record's LSN; the record is not durable yet. It checks no reservation: overrunning the log
  // fails with kLogFull and stops the store.
  Result<Lsn> append(const RecordHeader& header, Bytes body = {}, Bytes more = {});
  // Returns whether a page is usable. A repair passes such a filter to roll_back(), in order to
  // skip the pages that are lost. An empty filter skips none.
  using PageFilter = std::function<Result<bool>(PageId)>;
  // Undoes the updates of the history whose last record is at `last`, newest first, and logs that
  // the history has aborted. Fails with kDamaged if its chain of records is broken, and passes on
  // the errors of reading or writing the log and the pages. A failure leaves the history partly
  // undone, so the caller must stop the store.
  Status roll_back(HistoryId history, Lsn last, const PageFilter& is_usable = {});
  // Call this before reusing basic blocks (the units of allocation) for unlogged writes, if they
  // have held pages. It durably logs that redo must skip earlier edits to the blocks, and drops
  // their pages from the cache. No thread may be using the blocks.
  Status retire(std::span<const BasicBlock> blocks);

  PageCache& cache() { return cache_; }
  LogWriter& log() { return log_; }
  Health& health() { return health_; }
  Checkpointer& checkpointer() { return checkpointer_; }
  bool debug_records() const { return debug_records_; }

 private:
  Failure too_large(uint64_t bytes) const;

  LogWriter& log_;
  PageCache& cache_;
  Health& health_;
  const uint64_t read_buffers_;
  const bool debug_records_;
  LogSpace space_;
  Checkpointer checkpointer_;
  Worker worker_;
};

inline RecordHeader record_header(RecordType type, HistoryId history = {}, Lsn previous = {}) {
  return {raw(type), raw(history), raw(previous)};
}

}  // namespace sphere
