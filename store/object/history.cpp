#include "store/object/history.h"

namespace sphere {

uint64_t LogCosts::allocate(Shape shape) const {
  // Two new pages, the fill, the entry and the suspicion; and a share of opening a partition.
  constexpr uint64_t kLeastPartitionRoom = 4 * kPagePayload;
  return 5 * journal_.record_cost(sizeof(IndirectoryEntry)) + journal_.update_cost(sizeof(Addend)) +
         divide_up(PartitionTable::change_cost(journal_) * footprint(shape.size),
                   kLeastPartitionRoom);
}

uint64_t LogCosts::write(uint64_t bytes, uint64_t added, uint64_t dropped) const {
  // An object may run over into a second page.
  return journal_.update_cost(bytes) + journal_.update_cost(0) +
         added * HistoryLedger::add_cost(journal_) + dropped * HistoryLedger::drop_cost(journal_);
}

uint64_t LogCosts::largest_budget() const {
  return journal_.largest_history() - VirtualLog::overhead(journal_);
}

Result<History> History::begin(Heap& heap, uint64_t budget) {
  return History(heap, TRY(VirtualLog::begin(heap.journal, budget)));
}

History::History(Heap& heap, std::unique_ptr<VirtualLog> log)
    : heap_(&heap),
      room_(heap.room),
      ledger_(std::make_unique<HistoryLedger>(heap)),
      log_(std::move(log)) {}

Result<Pid> History::allocate(Shape shape) {
  if (!shape.is_valid()) {
    return fail(Fault::kInvalid, "an object must hold its references, and at most {} bytes",
                kMaxObjectSize);
  }
  const uint64_t needed = footprint(shape.size);
  if (room_.bytes() < needed) TRY(room_.grow(needed - room_.bytes(), Urgency::kMetadata));
  for (;;) {
    const std::optional<PartitionId> id = heap_->room.first_with_room();
    if (id) ledger_->lock(*id);
    const std::lock_guard lock(heap_->allocation_mutex);
    if (!id) {
      TRY(heap_->room.open_partition([&](BasicBlock block) {
        return heap_->partitions.create_permanently(*log_, Regime::kSmallObjects, block);
      }));
    } else if (heap_->room.has_room(*id)) {
      const Pid pid = TRY(place(*id, shape));
      room_.shrink(needed);
      return pid;
    }
  }
}

// Other histories allocate right behind this object, so none of this is ever undone. The steps are
// ordered so that a crash after any of them leaves, at worst, a gap for the collector.
Result<Pid> History::place(PartitionId id, Shape shape) {
  const auto [partition, layout] = TRY(heap_->objects.open(id));
  TRY(ledger_->expect_allocation(*log_, id));
  PartitionFill fill = partition.fill;
  const uint32_t offset = fill.bytes;
  fill.bytes += shape.padded_size();
  if (divide_up(fill.bytes, kPagePayload) > divide_up(offset, kPagePayload)) {
    TRY(log_->format(layout.object_space(fill.bytes - 1).page));
  }

  const uint32_t index = fill.first_free != 0 ? fill.first_free - 1 : fill.entries.value();
  if (fill.first_free == 0) {
    fill.entries += 1;
    if (index % kEntriesPerPage == 0) TRY(log_->format(layout.entry(index).page));
  } else {
    const auto broken = [&] {
      return fail(Fault::kDamaged, "partition {:#x} has a broken list of vacancies", raw(id));
    };
    if (index >= fill.entries) return broken();
    const auto vacant = TRY(heap_->journal.cache().read<IndirectoryEntry>(layout.entry(index)));
    if (!vacant.is_vacant()) return broken();
    fill.first_free = vacant.offset;
  }
  INVARIANT(layout.holds(fill));
  const Place fill_place = TRY(heap_->partitions.place_of(id)) + offsetof(PartitionEntry, fill);
  TRY(log_->write_permanently(fill_place, bytes_of(fill)));
  heap_->room.update(id, fill);

  const IndirectoryEntry entry{offset, shape.size, raw(shape.kind), 0, shape.references, 0};
  TRY(log_->write_permanently(layout.entry(index), bytes_of(entry)));
  ledger_->allocated(pid_at(id, index));
  return pid_at(id, index);
}

Status History::write(Pid pid, size_t offset, Bytes bytes) {
  ledger_->lock(partition_of(pid));
  const ObjectReader::Location location = TRY(heap_->objects.locate(pid));
  TRY(count_references(pid, location, offset, bytes));
  return location.for_each_part(offset, bytes.size(), [&](Place place, size_t done, size_t count) {
    return log_->write(place, bytes.subspan(done, count));
  });
}

Status History::write_changes(Pid pid, size_t offset, Bytes before, Bytes after) {
  INVARIANT(before.size() == after.size());
  constexpr size_t kStep = sizeof(Reference);
  const auto differs = [&](size_t at) {
    return std::memcmp(&before[at], &after[at], std::min(kStep, after.size() - at)) != 0;
  };
  size_t first = 0;
  size_t end = round_up(after.size(), kStep);
  while (first < end && !differs(first)) first += kStep;
  while (first < end && !differs(end - kStep)) end -= kStep;
  if (first == end) return {};
  return write(pid, offset + first, after.subspan(first, std::min(end, after.size()) - first));
}

Status History::count_references(Pid pid, const ObjectReader::Location& location, size_t offset,
                                 Bytes bytes) {
  const size_t end =
      std::min<size_t>(offset + bytes.size(), location.entry.shape().reference_bytes());
  if (offset >= end) return {};
  if (offset % sizeof(Reference) != 0 || end % sizeof(Reference) != 0) {
    return fail(Fault::kInvalid, "a write to object {:#x} covers part of a reference", raw(pid));
  }
  std::array<std::byte, kMaxObjectSize> buffer;
  const MutableBytes old_bytes = MutableBytes(buffer).first(end - offset);
  TRY(heap_->objects.read(pid, offset, old_bytes));
  for (size_t at = 0; at < old_bytes.size(); at += sizeof(Reference)) {
    const Pid old_target = load<Reference>(old_bytes, at).pid();
    const Pid new_target = load<Reference>(bytes, at).pid();
    if (old_target == new_target) continue;
    TRY(ledger_->replace_reference(*log_, pid, old_target, new_target));
  }
  return {};
}

Status History::set_root(Pid pid) {
  TRY(ledger_->replace_reference(*log_, kNullPid, TRY(heap_->objects.root()), pid));
  return log_->write(kAnchorPlace + offsetof(Anchor, root), bytes_of(Reference(pid)));
}

Status History::commit() { return end(ledger_->finish(*log_)); }

Status History::commit_or_stop() {
  return end(heap_->journal.health().require(ledger_->finish(*log_)));
}

Status History::end(Status prepared) {
  Status status = prepared ? log_->commit() : std::move(prepared);
  abort();
  return status;
}

void History::abort() {
  log_->abort();
  ledger_.reset();
  room_.shrink(room_.bytes());
}

}  // namespace sphere
