#include "store/object/heap.h"

namespace sphere {

Heap::Heap(SegmentSet& segments, Journal& shared_journal, const StoreOptions& options,
           std::function<void()> on_garbage)
    : geometry(segments.geometry()),
      extensions(options),
      background_threads(options.background_threads),
      journal(shared_journal),
      blocks(segments, journal.cache()),
      partitions(geometry, journal.cache(), blocks),
      shared_blocks(geometry, journal.cache(), blocks),
      objects(geometry, journal.cache(), partitions, extensions),
      descriptors(objects),
      garbage_estimates(std::move(on_garbage)),
      pins(garbage_estimates),
      gate(options.history_wait) {
  for (const Regime regime : kObjectRegimes) ledgers.try_emplace(regime, geometry, blocks);
}

Status Heap::load(SegmentSet& segments) {
  TRY(blocks.load());
  TRY(partitions.load());
  // A power cut or a sparse copy can take away the host's space under pages not yet written.
  std::ignore = segments.allocate(geometry.block_of(directory_page(0).sector));
  for (const BasicBlock block : partitions.own_blocks()) std::ignore = segments.allocate(block);
  const auto note = [&](PartitionId id, const PartitionEntry& entry) {
    ReservationLedger& ledger = reservations(regime_of(id));
    if (!entry.is_tenant() && ledger.space_in(entry.fill) != 0 &&
        segments.allocate(BasicBlock{entry.block.value()})) {
      ledger.update(id, entry.fill);
    }
    garbage_estimates.report(id, entry.garbage_estimate);
    return Status();
  };
  for (const Regime regime : kObjectRegimes) TRY(partitions.for_each(regime, note));
  return extensions.agree_with_store(journal);
}

void Heap::release_spares(bool closing) {
  for (auto& [regime, ledger] : ledgers) ledger.release_spares(closing);
}

Result<std::vector<PartitionId>> Heap::object_partitions() const {
  std::vector<PartitionId> ids;
  for (const Regime regime : kObjectRegimes) {
    TRY(partitions.for_each(regime, [&](PartitionId id, const PartitionEntry& /*entry*/) {
      ids.push_back(id);
      return Status();
    }));
  }
  return ids;
}

Result<bool> Heap::has_partition(PartitionId id) {
  const std::lock_guard lock(allocation_mutex);
  return partitions.exists(id);
}

void Heap::free_blocks(std::span<const BasicBlock> left) {
  objects.wait_for_reads();
  if (!journal.retire(left)) return;
  const std::lock_guard lock(vacated_mutex_);
  for (const BasicBlock block : left) free_locked(block);
}

void Heap::vacate_blocks(std::span<const BasicBlock> left) {
  objects.wait_for_reads();
  if (!journal.retire(left)) return;
  const std::lock_guard lock(vacated_mutex_);
  vacated_.insert(vacated_.end(), left.begin(), left.end());
}

size_t Heap::vacated_blocks() const {
  const std::lock_guard lock(vacated_mutex_);
  return vacated_.size();
}

Status Heap::free_vacated_blocks() {
  // The lock is held across the checkpoint, so that a concurrent caller that needs space does not
  // return before the blocks are free.
  const std::lock_guard lock(vacated_mutex_);
  if (vacated_.empty()) return {};
  TRY(journal.checkpointer().checkpoint());
  for (const BasicBlock block : std::exchange(vacated_, {})) free_locked(block);
  return {};
}

void Heap::free_locked(BasicBlock block) {
  if (!standby_ && !blocks.is_draining(block) && blocks.back(block)) {
    standby_ = block;
  } else {
    blocks.unclaim(block);
  }
}

Status Heap::claim_standby(bool after_crash) {
  Result<BasicBlock> block = blocks.claim(AllocationPriority::kInternal);
  // If the host is full, the previous session's standby may still have host space under some other
  // free block. Punching holes recovers that space.
  if (after_crash || !block) TRY(blocks.release_free_space());
  if (!block) block = blocks.claim(AllocationPriority::kInternal);
  const std::lock_guard lock(vacated_mutex_);
  if (block) standby_ = *block;
  return {};
}

std::optional<BasicBlock> Heap::take_standby() {
  const std::lock_guard lock(vacated_mutex_);
  return std::exchange(standby_, std::nullopt);
}

Status Heap::replace_idle_blocks() {
  TRY(free_vacated_blocks());
  TRY(partitions.replace_standby());
  for (auto& [regime, ledger] : ledgers) TRY(ledger.replace_spares());
  const std::lock_guard lock(vacated_mutex_);
  return standby_ ? blocks.replace_draining(*standby_) : Status();
}

void Heap::keep_standby_on_host() {
  const std::optional<BasicBlock> kept = take_standby();
  if (!kept) return;
  if (const Result<BasicBlock> lowest = blocks.claim(AllocationPriority::kInternal)) {
    blocks.unclaim(std::max(*kept, *lowest));
  }
}

}  // namespace sphere
