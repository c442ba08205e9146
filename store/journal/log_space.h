// Accounts for the log space that running histories (transactions) have reserved. A history
// reserves the space to log a change, and to undo it, before making the change, so an abort never
// runs out of log. This class does no I/O: it returns false or nullopt when space is short, and
// Journal then takes a checkpoint or waits.
//
// Thread-safe. It takes no other lock while it holds its own.
#pragma once

#include <absl/container/btree_map.h>

#include <chrono>
#include <condition_variable>
#include <mutex>
#include <optional>

#include "store/journal/records.h"
#include "store/log/log_writer.h"

namespace sphere {

// How long to wait for other histories to end. Unset means no limit.
using Timeout = std::optional<std::chrono::milliseconds>;

// Returns the kBusy error for a wait on other histories that has timed out.
Failure history_is_running();

class LogSpace {
 public:
  explicit LogSpace(const LogWriter& log) : log_(log) {}

  // The bytes of log that histories may use or reserve. The last eighth is kept for records that
  // belong to no history, and for the padding that forcing those records adds.
  uint64_t reservable() const { return log_.capacity() - log_.capacity() / 8; }

  // Starts a history with a reservation of `bytes`. Returns nullopt if that much is not free.
  std::optional<HistoryId> try_begin(uint64_t bytes);
  // Sets a running history's reservation, which is how much more it may append, to `bytes`. Returns
  // false, and changes nothing, if that much is not free.
  bool try_resize(HistoryId history, uint64_t bytes);
  // Releases the history's reservation, and wakes the threads in wait_for_an_end().
  void end(HistoryId history);

  // Returns the LSN from which the log must be kept for undo: where the oldest running history
  // started, or the log's end if none is running.
  Lsn oldest_needed() const;

  // The number of histories that have ended since the store was opened.
  uint64_t ended_count() const;
  using Deadline = std::optional<std::chrono::steady_clock::time_point>;
  // Waits for a history to end, that is, until ended_count() differs from `seen`. An unset deadline
  // means no limit. Returns false at once if waiting is pointless: the count equals `seen`, and no
  // history is running. In every other case it returns true, even if the deadline has passed.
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
