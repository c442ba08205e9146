// A commit participant is something that accepts changes in memory and has the CommitCoordinator
// make them durable later. Each volume is one, and all namespaces together are one.
//
// A participant numbers its changes from 1 as it accepts them. The coordinator calls freeze() and
// then apply() from one thread, and starts the participant's next commit only after this one is
// durable. If any step of a commit fails, the store stops (turns read-only until it is reopened),
// and the coordinator never calls the participant again. The participant must then keep its frozen
// changes readable, or else fail its reads.
#pragma once

#include <atomic>

#include "core/blocks/commit/table_commit.h"

namespace logstor {

class CommitParticipant {
 public:
  struct Frozen {
    uint64_t last_change;  // The number of the last change that is in the commit.
    uint64_t log_cost;     // The most log that apply() takes besides that of the tables.
  };

  CommitParticipant() = default;
  virtual ~CommitParticipant() = default;
  CommitParticipant(const CommitParticipant&) = delete;
  CommitParticipant& operator=(const CommitParticipant&) = delete;

  // All changes up to this number are durable. Thread-safe.
  uint64_t durable_change() const { return durable_change_.load(); }

 private:
  friend class CommitCoordinator;

  // Sets all changes so far apart for this commit, and adds their tables of block writes to
  // `tables`. The coordinator holds no lock.
  virtual Frozen freeze(TableCommit& tables) = 0;
  // Calls tables.apply(), and writes the participant's own records. It runs under the commit lock,
  // without the map lock. By then the tables' data blocks have been flushed, or else read back for
  // tables.apply() to copy into the log.
  virtual Status apply(Transaction& transaction, TableCommit& tables) = 0;

  std::atomic<uint64_t> durable_change_ = 0;
  bool is_committing_ = false;  // Guarded by the coordinator.
};

}  // namespace logstor
