#include "store/object/history.h"

namespace sphere {

uint64_t LogCosts::allocate(Shape shape) const {
  // Two new pages, the fill, the entry and the garbage estimate; and a share of opening a
  // partition.
  constexpr uint64_t kLeastPartitionSpace = 4 * kPagePayload;
  return 5 * journal_.record_cost(sizeof(IndirectoryEntry)) + journal_.update_cost(sizeof(Addend)) +
         divide_up(PartitionTable::change_cost(journal_) * footprint(shape.size),
                   kLeastPartitionSpace);
}

uint64_t LogCosts::write(uint64_t bytes, uint64_t added, uint64_t dropped) const {
  // An object may run over into a second page.
  return journal_.update_cost(bytes) + journal_.update_cost(0) +
         added * HistoryLedger::add_cost(journal_) + dropped * HistoryLedger::drop_cost(journal_);
}

uint64_t LogCosts::largest_budget() const {
  return journal_.largest_history() - VirtualLog::overhead(journal_);
}

Result<History> History::begin(Heap& heap, uint64_t budget, Timeout timeout) {
  HistoryGate::Entered entered = heap.gate.enter();
  std::unique_ptr<VirtualLog> log = TRY(VirtualLog::begin(heap.journal, budget, timeout));
  return History(heap, std::move(entered), std::move(log));
}

History::History(Heap& heap, HistoryGate::Entered entered, std::unique_ptr<VirtualLog> log)
    : heap_(&heap),
      entered_(std::move(entered)),
      reservation_(heap.reservations()),
      ledger_(std::make_unique<HistoryLedger>(heap)),
      log_(std::move(log)) {}

Result<Pid> History::allocate(Shape shape, const Placement& placement) {
  if (!shape.is_valid()) {
    return fail(Fault::kInvalid, "an object must hold its references, and at most {} bytes",
                kMaxObjectSize);
  }
  ReservationLedger& ledger = heap_->reservations(placement.regime);
  Reservation own_reservation(ledger);
  Reservation& reservation =
      placement.regime == Regime::kSmallObjects ? reservation_ : own_reservation;
  const uint64_t needed = footprint(shape.size);
  const uint64_t most =
      needed + (has_descriptor(shape.kind) ? footprint(kDescriptorShape.size) : 0);
  for (;;) {
    if (reservation.bytes() < most)
      TRY(reservation.grow(most - reservation.bytes(), AllocationPriority::kMetadata));
    const std::optional<PartitionId> id = ledger.first_with_space();
    if (id) ledger_->lock(*id);
    const std::lock_guard lock(heap_->allocation_mutex);
    if (!id) {
      TRY(ledger.open_partition([&](BasicBlock block) {
        return heap_->partitions.create_permanently(*log_, placement.regime, block);
      }));
    } else if (ledger.has_space(*id)) {
      const Pid pid = TRY(has_descriptor(shape.kind) ? place_with_descriptor(*id, shape, placement)
                                                     : place(*id, shape, placement.header));
      reservation.shrink(pid != kNullPid ? needed : most - needed);
      if (pid != kNullPid) return pid;
    }
  }
}

Result<Pid> History::place_with_descriptor(PartitionId id, Shape shape,
                                           const Placement& placement) {
  const Type& type = *placement.type;
  const Pid descriptor = TRY(heap_->descriptors.find(id, type.fingerprint()));
  if (descriptor == kNullPid) {
    heap_->descriptors.add(TRY(place(id, kDescriptorShape, bytes_of(TypeDescriptor::of(type)))),
                           type.fingerprint());
    return kNullPid;
  }
  shape.info = static_cast<uint16_t>(index_of(descriptor));
  const Pid pid = TRY(place(id, shape, placement.header));
  TRY(ledger_->replace_reference(*log_, pid, kNullPid, descriptor));
  return pid;
}

// Other histories allocate right behind this object, so none of this is ever undone. The steps are
// ordered so that a crash after any of them leaves, at worst, a gap for the collector.
Result<Pid> History::place(PartitionId id, Shape shape, Bytes header) {
  const auto [partition, layout] = TRY(heap_->objects.open(id));
  TRY(ledger_->expect_allocation(*log_, id));
  PartitionFill fill = partition.fill;
  const uint32_t offset = fill.bytes;
  fill.bytes += shape.padded_size();
  const uint32_t index = fill.first_free != 0 ? fill.first_free - 1 : fill.entries.value();
  if (fill.first_free == 0) {
    fill.entries += 1;
  } else {
    const auto broken = [&] {
      return fail(Fault::kDamaged, "partition {:#x} has a broken list of vacancies", raw(id));
    };
    if (index >= fill.entries) return broken();
    const auto free_entry = TRY(heap_->journal.cache().read<IndirectoryEntry>(layout.entry(index)));
    if (!free_entry.is_free()) return broken();
    fill.first_free = free_entry.offset;
  }
  // The ledger said that the object fits, but the table's page may since have been read again from
  // a damaged disk.
  if (!layout.holds(fill)) {
    return fail(Fault::kDamaged, "partition {:#x} is fuller than it was left", raw(id));
  }

  if (divide_up(fill.bytes, kPagePayload) > divide_up(offset, kPagePayload)) {
    TRY(log_->format(layout.object_space(fill.bytes - 1).page));
  }
  if (index == partition.fill.entries && index % kEntriesPerPage == 0) {
    TRY(log_->format(layout.entry(index).page));
  }
  const Place fill_place = TRY(heap_->partitions.place_of(id)) + offsetof(PartitionEntry, fill);
  TRY(log_->write_permanently(fill_place, bytes_of(fill)));
  heap_->reservations(regime_of(id)).update(id, fill);

  const Pid pid = pid_at(id, index);
  const IndirectoryEntry entry{offset, shape.size, raw(shape.kind), 0, shape.info, 0};
  const ObjectReader::Location location{{partition, layout}, pid, entry};
  TRY(location.for_each_part(0, header.size(), [&](Place at, size_t done, size_t count) {
    return log_->write_permanently(at, header.subspan(done, count));
  }));
  heap_->marks.note_allocated(pid);
  TRY(log_->write_permanently(layout.entry(index), bytes_of(entry)));
  ledger_->allocated(pid);
  return pid;
}

Status History::write(Pid pid, size_t offset, Bytes bytes) {
  ledger_->lock(partition_of(pid));
  const ObjectReader::Location location = TRY(heap_->objects.locate(pid));
  TRY(count_references(location, offset, bytes));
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

Status History::count_references(const ObjectReader::Location& location, size_t offset,
                                 Bytes bytes) {
  const ReferenceMask mask = TRY(heap_->objects.references_in(location));
  const size_t end = std::min<size_t>(offset + bytes.size(), location.entry.size);
  if (offset >= end || mask.next(offset) >= end) return {};
  if (mask.next(offset) < offset || mask.next(end) < end) {
    return fail(Fault::kInvalid, "a write to object {:#x} covers part of a reference",
                raw(location.pid));
  }
  std::array<std::byte, kMaxObjectSize> buffer;
  const MutableBytes old_bytes = MutableBytes(buffer).first(end - offset);
  TRY(heap_->objects.read(location, offset, old_bytes));
  for (size_t at = mask.next(offset); at < end; at = mask.after(at)) {
    const Pid old_target = load<Reference>(old_bytes, at - offset).pid();
    const Pid new_target = load<Reference>(bytes, at - offset).pid();
    if (old_target == new_target) continue;
    heap_->marks.note_dropped(old_target);
    TRY(ledger_->replace_reference(*log_, location.pid, old_target, new_target));
  }
  return {};
}

Status History::set_root(Pid pid) {
  const Pid old_root = TRY(heap_->objects.root());
  heap_->marks.note_dropped(old_root);
  TRY(ledger_->replace_reference(*log_, kNullPid, old_root, pid));
  return log_->write(kAnchorPlace + offsetof(Anchor, root), bytes_of(Reference(pid)));
}

Status History::clear_outgoing_references(Pid garbage) {
  ledger_->lock(partition_of(garbage));
  const ObjectReader::Location location = TRY(heap_->objects.locate(garbage));
  const ReferenceMask mask = TRY(heap_->objects.references_in(location));
  for (size_t at = mask.next(0); at < location.entry.size; at = mask.after(at)) {
    const Pid target = TRY(heap_->objects.read<Reference>(location, at)).pid();
    if (!names_an_object(target) || partition_of(target) == partition_of(garbage)) continue;
    TRY(ledger_->replace_reference(*log_, garbage, target, kNullPid));
    TRY(log_->write(location.partition.layout.object_space(location.entry.offset + at),
                    bytes_of(Reference())));
  }
  return {};
}

Status History::append_commit() {
  TRY(heap_->journal.health().require(ledger_->finish(*log_)));
  is_ledger_logged_ = true;
  return log_->append_commit();
}

Status History::commit() {
  Status status = is_ledger_logged_ ? Status() : ledger_->finish(*log_);
  if (status) status = log_->commit();
  abort();  // After a commit, this only releases the history's locks and reservation.
  return status;
}

void History::abort() {
  log_->abort();
  ledger_.reset();
  reservation_.shrink(reservation_.bytes());
  entered_.reset();
}

}  // namespace sphere
