#include "store/object/history_ledger.h"

namespace sphere {
namespace {

constexpr size_t kBufferedUpdates = 16384;

}  // namespace

HistoryLedger::~HistoryLedger() {
  for (const auto& [id, locked] : locked_) {
    heap_.garbage_estimates.report(id, locked.garbage_estimate + (locked.allocated_in ? 1 : 0));
    heap_.locks.unshare(id);
  }
}

void HistoryLedger::lock(PartitionId id) {
  // A damaged reference can name partition zero, which the locks take to mean none.
  if (id != PartitionId{} && locked_.try_emplace(id).second) heap_.locks.share(id);
}

Status HistoryLedger::expect_allocation(VirtualLog& log, PartitionId id) {
  LockedPartition& locked = locked_.at(id);
  if (locked.allocated_in) return {};
  // This increment survives an abort or a crash. finish() subtracts it again before a commit.
  TRY(log.add_permanently(TRY(garbage_estimate_place(id)), 1));
  locked.allocated_in = true;
  return {};
}

Status HistoryLedger::replace_reference(VirtualLog& log, Pid holder, Pid old_target,
                                        Pid new_target) {
  for (const Pid target : {old_target, new_target}) {
    if (names_an_object(target) && partition_of(target) == PartitionId{})
      return no_such_object(target);
  }
  const PartitionId from = partition_of(holder);
  if (names_an_object(new_target)) {
    lock(partition_of(new_target));
    const bool local = partition_of(new_target) == from;
    if (!local) ++updates_[new_target].change;
    // New objects that only refer to each other are garbage.
    if (const auto unproven = unreferenced_.find(holder);
        local && unproven != unreferenced_.end()) {
      unproven->second.push_back(new_target);
    } else {
      mark_referenced(new_target);
    }
  }
  if (names_an_object(old_target)) {
    lock(partition_of(old_target));
    if (partition_of(old_target) == from) {
      ++locked_.at(from).garbage_estimate;
    } else {
      Update& update = updates_[old_target];
      --update.change;
      update.dropped = true;
    }
  }
  return updates_.size() < kBufferedUpdates ? Status() : flush(log);
}

Status HistoryLedger::change_count(VirtualLog& log, Pid target, int32_t change) {
  lock(partition_of(target));
  Update& update = updates_[target];
  update.change += change;
  update.dropped = update.dropped || change < 0;
  return updates_.size() < kBufferedUpdates ? Status() : flush(log);
}

Status HistoryLedger::finish(VirtualLog& log) {
  TRY(flush(log));
  for (const auto& [pid, neighbours] : unreferenced_)
    ++locked_.at(partition_of(pid)).garbage_estimate;
  for (const auto& [id, locked] : locked_) {
    const uint32_t change = locked.garbage_estimate - (locked.allocated_in ? 1 : 0);
    if (change != 0) TRY(log.add(TRY(garbage_estimate_place(id)), change));
  }
  for (auto& [id, locked] : locked_) locked.allocated_in = false;
  return {};
}

void HistoryLedger::withdraw_garbage_estimate() {
  for (auto& [id, locked] : locked_) locked.garbage_estimate = 0;
}

uint64_t HistoryLedger::sorted_cost(const Journal& journal, uint64_t counts, uint64_t pages,
                                    uint64_t partitions) {
  // A full buffer can split a page's record in two.
  const uint64_t records = pages + divide_up(counts, kBufferedUpdates);
  return journal.update_cost(counts * sizeof(Addend)) + records * journal.update_cost(0) +
         partitions * add_cost(journal);
}

void HistoryLedger::mark_referenced(Pid pid) {
  if (!unreferenced_.contains(pid)) return;
  for (std::vector<Pid> pending{pid}; !pending.empty();) {
    const auto proven = unreferenced_.extract(pending.back());
    pending.pop_back();
    if (proven) pending.insert(pending.end(), proven.mapped().begin(), proven.mapped().end());
  }
}

Status HistoryLedger::flush(VirtualLog& log) {
  for (auto it = updates_.cbegin(); it != updates_.cend();) TRY(flush_page(log, it));
  updates_.clear();
  return {};
}

Status HistoryLedger::flush_page(VirtualLog& log, Updates::const_iterator& first) {
  const PartitionId id = partition_of(first->first);
  const uint32_t page_number = index_of(first->first) / kEntriesPerPage;
  const ObjectReader::Partition partition = TRY(heap_.objects.open(id));
  const Place page = partition.layout.entry(page_number * kEntriesPerPage);
  const auto end = updates_.lower_bound(pid_at(id, (page_number + 1) * kEntriesPerPage));
  if (index_of(std::prev(end)->first) >= partition.entry.fill.entries) {
    return no_such_object(std::prev(end)->first);
  }

  std::vector<Addend> addends;
  for (auto it = first; it != end; ++it) {
    if (it->second.change == 0) continue;
    const Place count =
        partition.layout.entry(index_of(it->first)) + offsetof(IndirectoryEntry, count);
    addends.push_back(
        {static_cast<uint16_t>(count.offset), static_cast<uint32_t>(it->second.change)});
  }
  if (!addends.empty()) TRY(log.add(page.page, addends));

  // With another history in the partition, a nonzero count proves nothing: that history may have
  // raised it from zero, and may yet abort.
  const bool contended = heap_.locks.is_contended(id);
  using Entries = std::array<IndirectoryEntry, kEntriesPerPage>;
  const auto entries = TRY(heap_.journal.cache().read<Entries>(page));
  for (; first != end; ++first) {
    const IndirectoryEntry& entry = entries[index_of(first->first) % kEntriesPerPage];
    if (entry.is_free()) {
      return no_such_object(first->first);
    }
    if (first->second.dropped && (contended || entry.count == 0)) ++locked_.at(id).garbage_estimate;
  }
  return {};
}

Result<Place> HistoryLedger::garbage_estimate_place(PartitionId id) const {
  return TRY(heap_.partitions.place_of(id)) + offsetof(PartitionEntry, garbage_estimate);
}

}  // namespace sphere
