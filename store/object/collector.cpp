#include "store/object/collector.h"

#include <algorithm>

namespace sphere {
namespace {

// In each background round: every partition this suspect, and a few of the rest.
constexpr uint32_t kStrongSuspicion = 64;
constexpr size_t kWeakSuspectsPerRound = 8;

constexpr uint64_t kMostReferencesInObject = kMaxObjectSize / sizeof(Reference);

}  // namespace

void Collector::start_thread() {
  worker_.start("collector", [this] {
    bool failed = false;
    for (const PartitionId id : heap_.suspects.choose(kStrongSuspicion, kWeakSuspectsPerRound)) {
      failed |= !collect(id).has_value();
    }
    heap_.room.release_spares();
    // Garbage can wait. After a failure, the next report tries again.
    if (!failed && !heap_.suspects.empty()) worker_.schedule(kDelay);
  });
}

Status Collector::collect_all() {
  Status outcome;
  for (bool progress = true; progress;) {
    progress = false;
    outcome = {};
    // One that cannot be collected must not keep the rest from freeing their blocks.
    for (const PartitionId id : heap_.suspects.choose(0, 0)) {
      const Result<bool> collected = collect(id);
      if (!collected) outcome = Failure(collected.error());
      progress |= collected.value_or(false);
    }
  }
  return outcome;
}

// How many references from dead objects one collection may drop, so that it fits in the log.
uint64_t Collector::reference_limit() const {
  const uint64_t share = std::min(heap_.journal.largest_history() / 8, 4 * kMiB);
  return std::max(kMostReferencesInObject, share / HistoryLedger::drop_cost(heap_.journal));
}

Result<bool> Collector::collect(PartitionId id) {
  const std::lock_guard lock(mutex_);
  Journal& journal = heap_.journal;
  const uint64_t budget = heap_.geometry.pages_per_block() * journal.record_cost(kPagePayload) +
                          reference_limit() * HistoryLedger::drop_cost(journal) +
                          PartitionTable::change_cost(journal);
  HistoryLedger ledger(heap_);
  // Before the partition is taken: a history that waits for it may be what holds up the log.
  const std::unique_ptr<VirtualLog> log = TRY(VirtualLog::begin(journal, budget));
  if (!heap_.locks.try_exclude(id)) return false;
  log->at_end([this](bool /*committed*/) { heap_.locks.readmit(); });
  // Another caller may have collected it, and even removed it, since it was chosen.
  if (!heap_.suspects.contains(id)) return true;
  TRY(collect_excluded(*log, ledger, id));
  TRY(ledger.finish(*log));
  TRY(log->commit());
  return true;
}

Status Collector::collect_excluded(VirtualLog& log, HistoryLedger& ledger, PartitionId id) {
  PartitionImage image = TRY(PartitionImage::read(heap_, id));
  std::vector<bool> keep = TRY(image.trace());
  const bool has_garbage = image.has_garbage(keep);
  uint64_t dropped = 0;
  uint64_t reclaimed = 0;
  bool unfinished = false;
  for (uint32_t index = 0; index < keep.size(); ++index) {
    if (keep[index] || image.entries()[index].is_vacant()) continue;
    std::vector<Pid> targets = image.references(index);
    std::erase_if(targets, [&](Pid target) { return partition_of(target) == id; });
    if (dropped + targets.size() > reference_limit()) {
      image.cut_local_references(index);
      keep[index] = unfinished = true;
      continue;
    }
    for (const Pid target : targets)
      TRY(ledger.replace_reference(log, pid_at(id, index), target, kNullPid));
    dropped += targets.size();
    ++reclaimed;
  }
  log.at_end([this, id, reclaimed, unfinished](bool committed) {
    if (!committed) return;
    reclaimed_.fetch_add(reclaimed);
    if (!unfinished) heap_.suspects.clear(id);
  });

  image.compact(keep);
  if (image.entries().empty() && heap_.room.try_withdraw(id)) return remove(log, id, image);
  if (has_garbage) return relocate(log, id, image, unfinished);
  const Place entry = TRY(heap_.partitions.place_of(id));
  return log.write(entry + offsetof(PartitionEntry, suspicion), bytes_of(Le32{0}));
}

Status Collector::relocate(VirtualLog& log, PartitionId id, const PartitionImage& image,
                           bool suspect) {
  PartitionEntry entry = image.table_entry();
  const BasicBlock from{entry.block.value()};
  const BasicBlock to = TRY(heap_.blocks.claim(Urgency::kInternal));
  log.at_end([this, id, from, to, fill = entry.fill](bool committed) {
    free_block(committed ? from : to);
    if (committed) heap_.room.update(id, fill);
  });
  TRY(image.write(log, PartitionLayout(heap_.geometry, to)));
  TRY(heap_.blocks.mark_used(log, to));
  TRY(heap_.blocks.mark_free(log, from));
  entry.block = raw(to);
  entry.suspicion = suspect ? 1 : 0;
  return log.write(TRY(heap_.partitions.place_of(id)), bytes_of(entry));
}

Status Collector::remove(VirtualLog& log, PartitionId id, const PartitionImage& image) {
  log.at_end([this, block = BasicBlock{image.table_entry().block.value()}](bool committed) {
    if (committed) free_block(block);
  });
  return heap_.partitions.remove(log, id);
}

void Collector::free_block(BasicBlock block) {
  heap_.objects.wait_for_reads();
  if (heap_.journal.retire(block)) heap_.blocks.unclaim(block);
}

}  // namespace sphere
