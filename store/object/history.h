// A history is Sphere's transaction: changes to objects that take effect together or not at all.
//
// A history belongs to one thread at a time, and many may run at once. They are not isolated: every
// reader sees a change at once, and the caller must keep two histories from writing the same bytes.
// A call can fail with kNoSpace, kLogFull, kInvalid, or the error of reading a page. After any
// failure, the history can only be aborted.
//
// An object lives while the persistent root or a pin leads to it. The collector leaves a new object
// alone until its history ends.
#pragma once

#include "store/object/history_ledger.h"

namespace sphere {

// Upper bounds on the log that a history's calls take, for adding up its budget.
class LogCosts {
 public:
  explicit LogCosts(const Journal& journal) : journal_(journal) {}

  uint64_t allocate(Shape shape) const;
  // Of `bytes`, in which so many references are added and dropped.
  uint64_t write(uint64_t bytes, uint64_t added = 0, uint64_t dropped = 0) const;
  uint64_t log_sector() const { return journal_.record_cost(kSectorSize); }
  uint64_t create_or_remove_zone() const { return PartitionTable::change_cost(journal_); }
  uint64_t largest_budget() const;

 private:
  const Journal& journal_;
};

// Where and how to allocate an object, if not as a plain one in the default regime.
struct Placement {
  Regime regime = Regime::kSmallObjects;
  const Type* type = nullptr;  // For a kind that has a descriptor.
  Bytes header{};              // Starts the object, and stands after an abort. All references null.
};

class History {
 public:
  // Waits until `budget` bytes of log can be reserved, and fails with kBusy after `timeout`.
  // LogCosts gives the terms of the budget.
  static Result<History> begin(Heap& heap, uint64_t budget, Timeout timeout = {});
  History(History&&) = default;
  History& operator=(History&&) = delete;
  // Aborts, unless the history has ended.
  ~History() = default;

  // Space for objects that was reserved in advance. Allocation in the default regime draws on it
  // first, and competes for free space only when it is used up.
  Reservation& reservation() { return reservation_; }

  // The new object is all zeros.
  Result<Pid> allocate(Shape shape, const Placement& placement = {});
  // The range must not cut a reference in two.
  Status write(Pid pid, size_t offset, Bytes bytes);
  Status write_reference(Pid pid, size_t slot, Pid target) {
    return write(pid, slot * sizeof(Reference), bytes_of(Reference(target)));
  }
  // Writes the part of `after` that differs from `before`, which is what the object holds there.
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
  // Clears the references from an unreachable object to other partitions, and marks nothing.
  Status clear_outgoing_references(Pid garbage);

  // Returns once the history is durable. A failure before the commit record aborts the history, and
  // a failure after it stops the store.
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

  // Null if it has placed only the object's descriptor.
  Result<Pid> place_with_descriptor(PartitionId id, Shape shape, const Placement& placement);
  Result<Pid> place(PartitionId id, Shape shape, Bytes header);
  Status count_references(const ObjectReader::Location& location, size_t offset, Bytes bytes);

  Heap* heap_;
  HistoryGate::Entered entered_;
  Reservation reservation_;
  std::unique_ptr<HistoryLedger> ledger_;  // Its locks outlast the undo, so it comes first.
  std::unique_ptr<VirtualLog> log_;
  bool is_ledger_logged_ = false;
};

}  // namespace sphere
