#include "store/bulk/staging.h"

#include <algorithm>

#include "store/base/memory.h"

namespace sphere {
namespace {

// An indirectory is written this many partitions after its objects, and leaves memory. Most
// references are near, so by then its counts are likely to be final. If not, flush() corrects them.
constexpr size_t kIndirectoryLag = 16;

void fill_page(Page& page, PageId id, Lsn lsn, Bytes payload) {
  page.header = header_of(id, lsn);
  copy_bytes(payload, page.payload);
  zero_bytes(MutableBytes(page.payload).subspan(payload.size()));
}

PartitionEntry entry_of(const StagedPartition& partition) {
  return {raw(partition.block), partition.fill(), partition.may_hold_garbage ? 1U : 0U};
}

// Undoes the staging of a partition, except for the claim on its block.
void withdraw(Heap& heap, const StagedPartition& partition) {
  if (partition.replaced) {
    if (partition.replaced->is_tenant()) return;
    heap.reservations(regime_of(partition.id)).update(partition.id, partition.replaced->fill);
  } else {
    heap.partitions.release_id(partition.id);
  }
}

}  // namespace

Staging::~Staging() {
  const NoFailScope no_fail;
  stream_.stop();  // Stop writing before the blocks can be reused.
  for (const auto& [id, partition] : partitions_) {
    withdraw(heap_, partition);
    heap_.blocks.unclaim(partition.block);
  }
}

Result<BasicBlock> Staging::claim_for_new() {
  for (;;) {
    Result<BasicBlock> block = heap_.blocks.claim(AllocationPriority::kData);
    if (!block.failed_with(Fault::kNoSpace) || !free_blocks_ || !TRY(free_blocks_())) return block;
  }
}

Result<StagedPartition*> Staging::add_new(Regime regime) {
  const NoFailScope no_fail;
  const BasicBlock block = TRY(claim_for_new());
  const Result<PartitionId> id = heap_.partitions.reserve_id(heap_.journal, regime);
  if (id) return &partitions_.try_emplace(*id, StagedPartition{*id, block}).first->second;
  heap_.blocks.unclaim(block);
  return Failure(id.error());
}

Result<StagedPartition*> Staging::add_replacement(PartitionId id, const PartitionEntry& old) {
  const BasicBlock block = TRY(heap_.blocks.claim(AllocationPriority::kMetadata));
  return &partitions_.try_emplace(id, StagedPartition{id, block, old}).first->second;
}

Status Staging::write_space(StagedPartition& partition, Bytes space) {
  const PartitionLayout layout(heap_.geometry, partition.id, partition.block);
  INVARIANT(space.size() == partition.bytes && layout.holds(partition.fill()));
  outgoing_.resize(divide_up(space.size(), kPagePayload));
  for (size_t at = 0; at < space.size(); at += kPagePayload) {
    fill_page(outgoing_[at / kPagePayload], layout.object_space(at).page, page_lsn(),
              space.subspan(at, std::min(kPagePayload, space.size() - at)));
  }
  TRY(stream_.write(outgoing_));
  recent_.push_back(&partition);
  if (recent_.size() <= kIndirectoryLag) return {};
  StagedPartition& oldest = *recent_.front();
  recent_.pop_front();
  return write_indirectory(oldest);
}

void Staging::change_count(Pid target, int32_t change) {
  const uint32_t index = index_of(target);
  if (const auto staged = partitions_.find(partition_of(target));
      staged != partitions_.end() && index < staged->second.fill().entries) {
    StagedPartition& partition = staged->second;
    if (partition.written_entries == 0) {
      partition.entries[index].count += static_cast<uint32_t>(change);
    } else {
      partition.late_counts.resize(partition.written_entries);
      partition.late_counts[index] += change;
    }
    partition.may_hold_garbage = partition.may_hold_garbage || change < 0;
    return;
  }
  const auto count = counts_.try_emplace(target).first;
  count->second += change;
  if (count->second == 0) counts_.erase(count);
}

std::vector<PartitionId> Staging::counted_outside() const {
  std::vector<PartitionId> ids;
  for (const auto& [target, change] : counts_) {
    const PartitionId id = partition_of(target);
    if ((ids.empty() || ids.back() != id) && !partitions_.contains(id)) ids.push_back(id);
  }
  return ids;
}

Status Staging::flush() {
  for (const auto& [target, change] : std::exchange(counts_, {})) change_count(target, change);
  recent_.clear();
  for (auto& [id, partition] : partitions_) TRY(write_indirectory(partition));
  TRY(stream_.drain());
  for (const auto& [id, partition] : partitions_) TRY(add_late_counts(partition));
  TRY(stream_.flush());
  return heap_.journal.checkpointer().stamp_segments();
}

uint64_t Staging::log_cost() const {
  const Journal& journal = heap_.journal;
  // For each partition: its table entry, two additions (to the partition count or a bitmap), its
  // entry in a list of tenants, and the record that retires a block.
  const uint64_t each = journal.update_cost(sizeof(PartitionEntry)) +
                        journal.update_cost(sizeof(Tenant)) +
                        2 * journal.update_cost(sizeof(Addend)) + journal.record_cost(sizeof(Le64));
  uint64_t counts = 0;
  uint64_t pages = 0;
  Pid page_end = kNullPid;
  for (const auto& [target, change] : counts_) {
    if (partitions_.contains(partition_of(target))) continue;
    ++counts;
    if (target < page_end) continue;
    ++pages;
    page_end =
        pid_at(partition_of(target), (index_of(target) / kEntriesPerPage + 1) * kEntriesPerPage);
  }
  return partitions_.size() * each +
         HistoryLedger::sorted_cost(journal, counts, pages, counted_outside().size()) +
         2 * kLogPayload;
}

Status Staging::attach(VirtualLog& log, HistoryLedger& ledger) {
  const auto attached = std::make_shared<std::vector<StagedPartition>>();
  for (auto& [id, partition] : std::exchange(partitions_, {})) {
    attached->push_back(std::move(partition));
  }
  // New ones first, because a reader may follow a replacement's references into them.
  std::ranges::sort(*attached, {}, [](const StagedPartition& partition) {
    return std::pair(partition.replaced.has_value(), partition.id);
  });
  log.at_end([&heap = heap_, attached](bool committed) { settle(heap, *attached, committed); });
  for (StagedPartition& partition : *attached) {
    ledger.lock(partition.id);
    if (!partition.replaced) {
      TRY(heap_.partitions.install(log, partition.id, entry_of(partition)));
      continue;
    }
    TRY(heap_.blocks.mark_used(log, partition.block));
    partition.frees_replaced =
        TRY(heap_.shared_blocks.leave(log, partition.id, *partition.replaced));
    TRY(log.write(TRY(heap_.partitions.place_of(partition.id)), bytes_of(entry_of(partition))));
  }
  for (const auto& [target, change] : counts_) TRY(ledger.change_count(log, target, change));
  return {};
}

void Staging::settle(Heap& heap, const std::vector<StagedPartition>& partitions, bool committed) {
  std::vector<BasicBlock> unused;
  for (const StagedPartition& partition : partitions) {
    if (!committed) {
      withdraw(heap, partition);
      unused.push_back(partition.block);
      continue;
    }
    if (partition.frees_replaced)
      unused.emplace_back(BasicBlock{partition.replaced->block.value()});
    heap.descriptors.forget(partition.id);
    heap.reservations(regime_of(partition.id)).update(partition.id, partition.fill());
    heap.garbage_estimates.report(partition.id, partition.may_hold_garbage ? 1 : 0);
  }
  if (unused.empty()) return;
  heap.vacate_blocks(unused);
  std::ignore = heap.free_vacated_blocks();  // A failure has stopped the store.
}

Status Staging::write_indirectory(StagedPartition& partition) {
  if (partition.entries.empty()) return {};
  const PartitionLayout layout(heap_.geometry, partition.id, partition.block);
  const std::span entries(partition.entries);
  outgoing_.resize(divide_up(entries.size(), kEntriesPerPage));
  // The indirectory grows downwards, so its last page has the lowest address.
  auto page = outgoing_.rbegin();
  for (uint32_t first = 0; first < entries.size(); first += kEntriesPerPage) {
    const size_t count = std::min<size_t>(kEntriesPerPage, entries.size() - first);
    fill_page(*page++, layout.entry(first).page, page_lsn(),
              std::as_bytes(entries.subspan(first, count)));
  }
  partition.written_entries = static_cast<uint32_t>(std::exchange(partition.entries, {}).size());
  return stream_.write(outgoing_);
}

Status Staging::add_late_counts(const StagedPartition& partition) {
  const PartitionLayout layout(heap_.geometry, partition.id, partition.block);
  const std::span changes(partition.late_counts);
  for (uint32_t first = 0; first < changes.size(); first += kEntriesPerPage) {
    const std::span on_page =
        changes.subspan(first, std::min<size_t>(kEntriesPerPage, changes.size() - first));
    if (is_zero(std::as_bytes(on_page))) continue;
    outgoing_.resize(1);
    Page& page = outgoing_.front();
    TRY(pages_.read(layout.entry(first).page.sector, page));
    page.header.lsn += 1;  // Of two copies, the newer is read.
    for (size_t slot = 0; slot < on_page.size(); ++slot) {
      const size_t at = slot * sizeof(IndirectoryEntry) + offsetof(IndirectoryEntry, count);
      save(Le32{load<Le32>(page.payload, at) + static_cast<uint32_t>(on_page[slot])}, page.payload,
           at);
    }
    TRY(stream_.write(outgoing_));
  }
  return {};
}

// The LSN for staged pages. It is higher than that of any page that the block held before. Even
// after add_late_counts() adds one, it is lower than that of any record that will change the page.
Lsn Staging::page_lsn() const { return Lsn{raw(heap_.journal.log().end()) - 2}; }

}  // namespace sphere
