#include "store/bulk/staging.h"

#include <algorithm>

namespace sphere {
namespace {

// Starting the host's write-back early leaves the flush little to wait for.
constexpr uint64_t kWritebackBytes = 4 * kMiB;

PartitionEntry entry_of(const StagedPartition& partition) {
  return {raw(partition.block), partition.fill(), partition.suspect ? 1U : 0U, 0};
}

// Gives back what a partition held, apart from its block.
void withdraw(Heap& heap, const StagedPartition& partition) {
  if (partition.replaced) {
    heap.room(regime_of(partition.id)).update(partition.id, partition.replaced->fill);
  } else {
    heap.partitions.release_id(partition.id);
  }
}

}  // namespace

Staging::~Staging() {
  for (const auto& [id, partition] : partitions_) {
    withdraw(heap_, partition);
    heap_.blocks.unclaim(partition.block);
  }
}

Result<StagedPartition*> Staging::add_new(Regime regime) {
  const BasicBlock block = TRY(heap_.blocks.claim(Urgency::kData));
  const Result<PartitionId> id = heap_.partitions.reserve_id(heap_.journal, regime);
  if (id) return &partitions_.try_emplace(*id, StagedPartition{*id, block}).first->second;
  heap_.blocks.unclaim(block);
  return Failure(id.error());
}

Result<StagedPartition*> Staging::add_replacement(PartitionId id, const PartitionEntry& old) {
  const BasicBlock block = TRY(heap_.blocks.claim(Urgency::kMetadata));
  return &partitions_.try_emplace(id, StagedPartition{id, block, old}).first->second;
}

Status Staging::write_space(const StagedPartition& partition, Bytes space) {
  const PartitionLayout layout(heap_.geometry, partition.block);
  INVARIANT(space.size() == partition.bytes && layout.holds(partition.fill()));
  outgoing_.clear();
  for (size_t at = 0; at < space.size(); at += kPagePayload) {
    add_page(layout.object_space(at).page,
             space.subspan(at, std::min(kPagePayload, space.size() - at)));
  }
  TRY(pages_.write_new(outgoing_));
  unsent_bytes_ += space.size();
  if (unsent_bytes_ >= kWritebackBytes) {
    unsent_bytes_ = 0;
    pages_.start_writeback();
  }
  return {};
}

void Staging::change_count(Pid target, int32_t change) {
  if (const auto staged = partitions_.find(partition_of(target));
      staged != partitions_.end() && index_of(target) < staged->second.entries.size()) {
    staged->second.entries[index_of(target)].count += static_cast<uint32_t>(change);
    staged->second.suspect = staged->second.suspect || change < 0;
    return;
  }
  const auto count = counts_.try_emplace(target).first;
  count->second += change;
  if (count->second == 0) counts_.erase(count);
}

Status Staging::flush() {
  for (const auto& [target, change] : std::exchange(counts_, {})) change_count(target, change);
  for (const auto& [id, partition] : partitions_) TRY(write_indirectory(partition));
  return pages_.flush();
}

uint64_t Staging::log_cost() const {
  const Journal& journal = heap_.journal;
  // The entry; two of its count and bits; and the record that retires a block.
  const uint64_t each = journal.update_cost(sizeof(PartitionEntry)) +
                        2 * journal.update_cost(sizeof(Addend)) + journal.record_cost(sizeof(Le64));
  return partitions_.size() * each + counts_.size() * HistoryLedger::drop_cost(journal) +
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
  for (const StagedPartition& partition : *attached) {
    ledger.lock(partition.id);
    if (!partition.replaced) {
      TRY(heap_.partitions.install(log, partition.id, entry_of(partition)));
      continue;
    }
    TRY(heap_.blocks.mark_used(log, partition.block));
    TRY(heap_.blocks.mark_free(log, BasicBlock{partition.replaced->block.value()}));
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
    if (partition.replaced) unused.emplace_back(BasicBlock{partition.replaced->block.value()});
    heap.descriptors.forget(partition.id);
    heap.room(regime_of(partition.id)).update(partition.id, partition.fill());
    heap.suspects.report(partition.id, partition.suspect ? 1 : 0);
  }
  if (!unused.empty()) heap.free_blocks(unused);
}

Status Staging::write_indirectory(const StagedPartition& partition) {
  const PartitionLayout layout(heap_.geometry, partition.block);
  const std::span entries(partition.entries);
  outgoing_.clear();
  // It grows downwards, so its last page has the lowest address.
  for (uint64_t page = divide_up(entries.size(), kEntriesPerPage); page-- > 0;) {
    const auto first = static_cast<uint32_t>(page * kEntriesPerPage);
    const size_t count = std::min<size_t>(kEntriesPerPage, entries.size() - first);
    add_page(layout.entry(first).page, std::as_bytes(entries.subspan(first, count)));
  }
  return pages_.write_new(outgoing_);
}

void Staging::add_page(PageId id, Bytes payload) {
  Page& page = outgoing_.emplace_back(empty_page(id));
  // Newer than whatever the block held before, and older than any record that will change it.
  page.header.lsn = raw(heap_.journal.log().end()) - 1;
  copy_bytes(payload, page.payload);
}

}  // namespace sphere
