// One history's view of the log: a chain of its own records, and the space reserved for them.
// It belongs to one thread at a time. It takes no locks on what it changes: two histories may add
// to the same word, but keeping their writes apart is up to the caller.
#pragma once

#include <functional>
#include <memory>
#include <vector>

#include "store/journal/journal.h"

namespace sphere {

class VirtualLog {
 public:
  // `budget` bytes of log are certain. Going past them works if the log happens to have room.
  static Result<std::unique_ptr<VirtualLog>> begin(Journal& journal, uint64_t budget,
                                                   Timeout timeout = {});
  // Aborts, unless the history has ended.
  ~VirtualLog() { abort(); }
  VirtualLog(const VirtualLog&) = delete;
  VirtualLog& operator=(const VirtualLog&) = delete;

  // An abort undoes these.
  Status write(Place place, Bytes bytes);
  Status add(PageId page, std::span<const Addend> addends);
  Status add(Place word, uint32_t amount);

  // An abort leaves these.
  Status format(PageId page, Bytes contents = {});
  Status write_permanently(Place place, Bytes bytes);
  Status add_permanently(Place word, uint32_t amount);
  Status log_sector(Sector sector, Bytes image);
  // A nested top action of a few small changes: a crash keeps all or none, and an abort keeps all.
  // Other histories may build on them at once, so a failure halfway stops the store.
  Status permanently(const std::function<Status()>& changes);

  // Runs `hook` when the history has durably committed (true) or been undone (false). The latest
  // hook runs first.
  void at_end(std::function<void(bool committed)> hook) { hooks_.push_back(std::move(hook)); }

  // Durable on return. A failure stops the store, and recovery decides the outcome.
  Status commit();
  // A failure stops the store, and recovery finishes the undo.
  void abort();

  Journal& journal() { return journal_; }

  // What begin() and permanently() need beyond the cost of the caller's changes.
  static uint64_t overhead(const Journal& journal);

 private:
  VirtualLog(Journal& journal, HistoryId id, uint64_t reserved);

  // Makes sure of `bytes` more log, apart from what undo needs.
  Status ensure(uint64_t bytes);
  Status update(const Edit& edit);
  Status edit_permanently(const Edit& edit);
  void end(bool committed);

  Journal& journal_;
  const HistoryId id_;
  Lsn last_{};
  bool wrote_ = false;
  bool ended_ = false;
  uint64_t available_;  // Reserved, and neither appended nor set aside for ending.
  uint64_t for_ending_;
  std::vector<std::function<void(bool)>> hooks_;
};

}  // namespace sphere
