// Changes pages under the write-ahead rule, and finds log space for histories. Thread-safe.
// Histories reach it through their VirtualLog.
#pragma once

#include "store/base/worker.h"
#include "store/config/options.h"
#include "store/journal/checkpointer.h"

namespace sphere {

class Journal {
 public:
  Journal(const RootSlots& roots, SegmentSet& segments, LogWriter& log, PageCache& cache,
          Health& health, const StoreOptions& options);

  // Takes checkpoints in the background, before anyone has to wait for one.
  void start_thread();
  void stop_thread() { worker_.stop(); }

  // The most log that one record of `bytes` can use, with its share of padding.
  uint64_t record_cost(uint64_t bytes) const;
  // The same for an update of `bytes`, with its undo.
  uint64_t update_cost(uint64_t bytes) const;
  uint64_t largest_history() const { return space_.reservable(); }

  // Waits for other histories if it must, so the caller may hold nothing that they need. It fails
  // with kBusy at the end of its patience.
  Result<HistoryId> begin(uint64_t bytes, Timeout timeout = {});
  // Never waits for another history.
  Status resize(HistoryId history, uint64_t bytes);
  void end(HistoryId history);

  // Logs the edit and applies it. An update's old bytes are filled in here.
  Result<Lsn> edit(const RecordHeader& header, Edit edit);
  Result<Lsn> append(const RecordHeader& header, Bytes body = {}, Bytes more = {});
  // Undoes the history whose last record is `last`, and logs that it is aborted. A repair passes
  // over the pages that are lost.
  using PageFilter = std::function<Result<bool>(PageId)>;
  Status roll_back(HistoryId history, Lsn last, const PageFilter& is_usable = {});
  // Makes basic blocks of pages safe to write without logging. Nobody may be using them.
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
