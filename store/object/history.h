// A history: changes to objects that take effect together or not at all. It belongs to one thread
// at a time, and many may run at once. They are not isolated, so the mutator must keep two from
// writing the same bytes. After any failure a history can only be aborted.
//
// An object lives while the root or a pin reaches it. A new one is safe until its history ends.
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

// More about a new object than its shape.
struct Placement {
  Regime regime = Regime::kSmallObjects;
  const Type* type = nullptr;  // For a kind that has a descriptor.
  Bytes header{};              // Starts the object, and stands after an abort. All references null.
};

class History {
 public:
  // Waits until `budget` bytes of log are free; see LogCosts.
  static Result<History> begin(Heap& heap, uint64_t budget, Timeout timeout = {});
  History(History&&) = default;
  History& operator=(History&&) = delete;
  // Aborts, unless the history has ended.
  ~History() = default;

  // Allocation in the usual regime draws on this first, and competes for space only when it is used
  // up.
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
  Status cut_loose(Pid garbage);

  // Durable on return.
  Status commit();
  // For changes that readers already rely on: a failure stops the store and undoes nothing.
  Status commit_or_stop();
  void abort();

  const ObjectReader& objects() const { return heap_->objects; }
  // For the parts of the store that work on whole partitions.
  VirtualLog& log() { return *log_; }
  HistoryLedger& ledger() { return *ledger_; }
  Heap& heap() { return *heap_; }

 private:
  History(Heap& heap, HistoryGate::Entered entered, std::unique_ptr<VirtualLog> log);

  Status end(Status prepared);
  // Null if it has placed only the object's descriptor.
  Result<Pid> place_with_descriptor(PartitionId id, Shape shape, const Placement& placement);
  Result<Pid> place(PartitionId id, Shape shape, Bytes header);
  Status count_references(const ObjectReader::Location& location, size_t offset, Bytes bytes);

  Heap* heap_;
  HistoryGate::Entered entered_;
  Reservation reservation_;
  std::unique_ptr<HistoryLedger> ledger_;  // Its locks outlast the undo, so it comes first.
  std::unique_ptr<VirtualLog> log_;
};

}  // namespace sphere
