// One history's (transaction's) view of the write-ahead log: the chain of its own records, and the
// log space reserved for them and for their undo. Each change to a page is logged, and applied to
// that page in the cache.
//
// One thread at a time uses it. It takes no locks on what it changes: two histories may add() to
// the same word, but the caller must keep them from writing the same bytes.
//
// A change fails with kLogFull if the budget is used up and the log has no more space. It also
// passes on the error of reading the page, such as kDamaged. After these failures the history must
// be aborted, but the store keeps running. A failure to write the log or the pages stops the store
// (turns it read-only until the next open). From then on, changes and commits fail with kIo.
#pragma once

#include <functional>
#include <memory>
#include <optional>
#include <vector>

#include "store/journal/journal.h"

namespace sphere {

class VirtualLog {
 public:
  // Starts a history, waiting until `budget` bytes of log can be reserved. The caller must hold no
  // lock that another history needs. Fails with kBusy after `timeout` (unset means no limit), with
  // kLogFull if the budget can never fit, and with kIo if the store has stopped. It may take a
  // checkpoint, and passes on its error. The history may use more than its budget while the log has
  // free space.
  static Result<std::unique_ptr<VirtualLog>> begin(Journal& journal, uint64_t budget,
                                                   Timeout timeout = {});
  // Aborts, unless the history has ended.
  ~VirtualLog() { abort(); }
  VirtualLog(const VirtualLog&) = delete;
  VirtualLog& operator=(const VirtualLog&) = delete;

  // Changes that an abort undoes. Each must lie within one page's payload. add() adds to 32-bit
  // words, and is undone by subtracting.
  Status write(Place place, Bytes bytes);
  Status add(PageId page, std::span<const Addend> addends);
  Status add(Place word, uint32_t amount);

  // Changes that an abort does not undo. format() starts a new page, with `contents` and then
  // zeros. log_sector() journals a copy of a whole 4 KiB data sector, which recovery writes back to
  // the sector.
  Status format(PageId page, Bytes contents = {});
  Status write_permanently(Place place, Bytes bytes);
  Status add_permanently(Place word, uint32_t amount);
  Status log_sector(Sector sector, Bytes image);
  // Runs `changes` as a nested top action. The callback makes a few small changes. A crash keeps
  // all or none of its write() and add() changes, and an abort keeps all. Other histories may build
  // on them at once, so a failure of `changes` stops the store. If the log space cannot be
  // reserved, it fails before running `changes`.
  Status permanently(const std::function<Status()>& changes);

  // Runs `hook` when the history ends: with true after a durable commit, and with false after an
  // abort or a failed commit. The hook that was added last runs first. Hooks run inside commit() or
  // abort(), and must make no more changes through this log.
  void at_end(std::function<void(bool committed)> hook) { hooks_.push_back(std::move(hook)); }

  // The optional first half of commit(): appends the commit record without waiting for the device.
  // The history can no longer be changed or undone. A failure stops the store.
  Status append_commit();
  // Commits and ends the history, and returns once it is durable. A failure stops the store, and
  // recovery decides whether the history has committed.
  Status commit();
  // Undoes and ends the history, or does nothing if it has ended. If append_commit() has appended a
  // commit record, it commits the history instead. A failure stops the store, and recovery finishes
  // the undo.
  void abort();

  Journal& journal() { return journal_; }

  // The bytes of log that begin() reserves on top of the budget, to end the history and for one
  // permanently().
  static uint64_t overhead(const Journal& journal);

 private:
  VirtualLog(Journal& journal, HistoryId id, uint64_t reserved);

  // Makes sure that `bytes` of log are reserved, on top of what undo needs.
  Status ensure(uint64_t bytes);
  Status update(const Edit& edit);
  Status edit_permanently(const Edit& edit);
  void end(bool committed);

  Journal& journal_;
  const HistoryId id_;
  Lsn last_{};
  bool wrote_ = false;
  bool ended_ = false;
  std::optional<Lsn> commit_record_;
  uint64_t available_;  // Reserved, and neither appended nor set aside for ending.
  uint64_t for_ending_;
  std::vector<std::function<void(bool)>> hooks_;
};

}  // namespace sphere
