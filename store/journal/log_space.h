// Shares the log among the running histories. Each reserves room to undo a change before making
// it, so an abort never runs out. Thread-safe; it calls nothing while it holds its lock.
#pragma once

#include <absl/container/btree_map.h>

#include <chrono>
#include <condition_variable>
#include <mutex>
#include <optional>

#include "store/journal/records.h"
#include "store/log/log_writer.h"

namespace sphere {

// How long to wait for other histories to end. Unset is for as long as they take.
using Timeout = std::optional<std::chrono::milliseconds>;

Failure history_is_running();

class LogSpace {
 public:
  explicit LogSpace(const LogWriter& log) : log_(log) {}

  // The rest is for the records that belong to no history, and for the padding of their forces.
  uint64_t reservable() const { return log_.capacity() - log_.capacity() / 8; }

  // Starts a history, if `bytes` are free.
  std::optional<HistoryId> try_begin(uint64_t bytes);
  // Sets how much more the history may append.
  bool try_resize(HistoryId history, uint64_t bytes);
  void end(HistoryId history);

  // The log's end, or the start of the oldest running history.
  Lsn oldest_needed() const;

  uint64_t ended_count() const;
  // Waits for ended_count() to pass `seen`, or for the deadline. False if it never will pass,
  // because nothing is running.
  using Deadline = std::optional<std::chrono::steady_clock::time_point>;
  bool wait_for_an_end(uint64_t seen, Deadline deadline);

 private:
  struct Running {
    Lsn start;
    uint64_t reserved;
  };

  uint64_t unreserved_locked() const;

  const LogWriter& log_;
  mutable std::mutex mutex_;
  std::condition_variable ended_;
  absl::btree_map<HistoryId, Running> running_;  // In order of starting.
  uint64_t reserved_ = 0;
  uint64_t begun_count_ = 0;
  uint64_t ended_count_ = 0;
};

}  // namespace sphere
