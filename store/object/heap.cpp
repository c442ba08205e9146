#include "store/object/heap.h"

namespace sphere {

Heap::Heap(SegmentSet& segments, Journal& shared_journal, const StoreOptions& options,
           std::function<void()> on_suspicion)
    : geometry(segments.geometry()),
      extensions(options),
      background_threads(options.background_threads),
      journal(shared_journal),
      blocks(segments, journal.cache()),
      partitions(geometry, journal.cache(), blocks),
      objects(geometry, journal.cache(), partitions, extensions),
      descriptors(objects),
      suspects(std::move(on_suspicion)),
      pins(suspects),
      gate(options.history_wait) {
  for (const Regime regime : kObjectRegimes) rooms.try_emplace(regime, geometry, blocks);
}

Status Heap::load(SegmentSet& segments) {
  TRY(blocks.load());
  TRY(partitions.load());
  // A power cut or a sparse copy can take away the host's space under pages not yet written.
  for (const BasicBlock block : partitions.own_blocks()) std::ignore = segments.allocate(block);
  const auto note = [&](PartitionId id, const PartitionEntry& entry) {
    RoomLedger& ledger = room(regime_of(id));
    if (ledger.room_in(entry.fill) != 0 && segments.allocate(BasicBlock{entry.block.value()})) {
      ledger.update(id, entry.fill);
    }
    suspects.report(id, entry.suspicion);
    return Status();
  };
  for (const Regime regime : kObjectRegimes) TRY(partitions.for_each(regime, note));
  return extensions.agree_with_store(journal);
}

void Heap::release_spares(bool closing) {
  for (auto& [regime, ledger] : rooms) ledger.release_spares(closing);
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
  for (const BasicBlock block : left) blocks.unclaim(block);
}

}  // namespace sphere
