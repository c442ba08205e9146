// A History is Sphere's transaction: changes to objects that take effect together or not at all.
//
// One thread at a time uses a history, and many histories may run at once. They are not isolated: a
// change is visible to all readers at once, and the mutator (the program that uses Sphere) must
// keep two histories from writing the same bytes. A history itself takes a shared lock on each
// partition (block of objects) that it changes, which keeps the collector out until the history
// ends.
//
// A change fails with kNoSpace if the store is full, kLogFull if the log is, kInvalid for a bad
// argument, and kDamaged for an object or a range that does not exist. It also passes on the errors
// of the page cache and the log (such as kIo), and kTooLarge if the partition table cannot grow. A
// failed change may be half done, so the history can then only be aborted. A failure to write the
// log or the pages, or to undo the history, stops the store, as does one halfway through creating a
// partition. The store then turns read-only, and changes fail with kIo until it is reopened.
//
// An object lives while it can be reached from the root or from a pin (a handle in memory). A new
// object is not collected before its history ends. Once commit() or abort() has returned, the
// history accepts no more changes and no commit; that is not checked.
#pragma once

#include "store/object/history_ledger.h"

namespace sphere {

// Upper bounds on the log that a history's calls take, for adding up its budget.
class LogCosts {
 public:
  explicit LogCosts(const Journal& journal) : journal_(journal) {}

  uint64_t allocate(Shape shape) const;
  // For a write of `bytes` that adds `added` references and drops `dropped`.
  uint64_t write(uint64_t bytes, uint64_t added = 0, uint64_t dropped = 0) const;
  uint64_t log_sector() const { return journal_.record_cost(kSectorSize); }
  uint64_t create_or_remove_zone() const { return PartitionTable::change_cost(journal_); }
  // The largest budget that History::begin() can ever grant.
  uint64_t largest_budget() const;

 private:
  const Journal& journal_;
};

// Where and how to allocate an object, if not as a plain one in the default regime.
struct Placement {
  Regime regime = Regime::kSmallObjects;
  const Type* type = nullptr;  // Required if has_descriptor() holds for the object's kind.
  // The object's first bytes, which an abort does not undo. Any references in them must be null.
  Bytes header{};
};

class History {
 public:
  // Begins a history. It waits while the HistoryGate is closed, and then until `budget` bytes of
  // log are free; see LogCosts. `timeout`, if set, limits only the second wait, which then fails
  // with kBusy. Fails with kLogFull if the budget can never fit, and with kIo if the store has
  // stopped.
  static Result<History> begin(Heap& heap, uint64_t budget, Timeout timeout = {});
  History(History&&) = default;
  History& operator=(History&&) = delete;
  // Aborts, unless the history has ended.
  ~History() = default;

  // Space for objects that was reserved in advance. Allocation in the default regime (class of
  // partitions) draws on this reservation first, and competes for free space only when the
  // reservation is used up.
  Reservation& reservation() { return reservation_; }

  // Allocates an object, which is all zeros apart from `placement.header`. Fails with kInvalid
  // unless `shape.is_valid()`, which limits the size to kMaxObjectSize.
  Result<Pid> allocate(Shape shape, const Placement& placement = {});
  // Overwrites part of an object, and updates the reference counts for the references that change.
  // The caller must keep the targets of new references alive during the call. Fails with kInvalid
  // if the range covers only part of a reference.
  Status write(Pid pid, size_t offset, Bytes bytes);
  Status write_reference(Pid pid, size_t slot, Pid target) {
    return write(pid, slot * sizeof(Reference), bytes_of(Reference(target)));
  }
  // Like write() of `after`, but skips the leading and trailing bytes that equal `before`. `before`
  // must be what the object now holds at `offset`, and as long as `after`.
  Status write_changes(Pid pid, size_t offset, Bytes before, Bytes after);
  template <OnDisk T>
  Result<Pid> create(Shape shape, const T& value) {
    const Pid pid = TRY(allocate(shape));
    TRY(write_changes(pid, 0, std::array<std::byte, sizeof(T)>{}, bytes_of(value)));
    return pid;
  }
  template <OnDisk T, class Change>
  Status modify(Pid pid, const Change& change) {
    const T before = TRY(objects().read<T>(pid));
    T after = before;
    change(after);
    return write_changes(pid, 0, bytes_of(before), bytes_of(after));
  }
  Status set_root(Pid pid);
  // For the global collector: clears the references from an unreachable object to other partitions.
  // Unlike write(), this does not mark their targets as live.
  Status clear_outgoing_references(Pid garbage);

  // Returns once the history is durable. commit() first logs the buffered reference counts. If that
  // fails, the history aborts. A failure to write the commit record stops the store, and the next
  // open finds all of the changes or none.
  Status commit();
  // The optional first half of commit(), which appends the commit record without waiting for the
  // device. From then on other histories may build on the changes, because the log becomes durable
  // in order. A failure stops the store and undoes nothing. Only commit() may follow.
  Status append_commit();
  void abort();

  const ObjectReader& objects() const { return heap_->objects; }
  // For the parts of the store that work on whole partitions.
  VirtualLog& log() { return *log_; }
  HistoryLedger& ledger() { return *ledger_; }
  Heap& heap() { return *heap_; }

 private:
  History(Heap& heap, HistoryGate::Entered entered, std::unique_ptr<VirtualLog> log);

  // Returns kNullPid if it had to place the type's descriptor first. The caller then tries again.
  Result<Pid> place_with_descriptor(PartitionId id, Shape shape, const Placement& placement);
  Result<Pid> place(PartitionId id, Shape shape, Bytes header);
  Status count_references(const ObjectReader::Location& location, size_t offset, Bytes bytes);

  Heap* heap_;
  HistoryGate::Entered entered_;
  Reservation reservation_;
  // Declared before `log_`, so that its partition locks are still held when `log_` undoes the
  // history.
  std::unique_ptr<HistoryLedger> ledger_;
  std::unique_ptr<VirtualLog> log_;
  bool is_ledger_logged_ = false;
};

}  // namespace sphere
