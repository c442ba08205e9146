#include "store/collect/collector.h"

#include <algorithm>

namespace sphere {
namespace {

// Each background round collects every partition whose garbage estimate is at least this high, and
// a few of the rest.
constexpr uint32_t kHighGarbageEstimate = 64;
constexpr size_t kLowEstimatesPerRound = 8;

constexpr int64_t kMostVacated = 64;
constexpr uint64_t kMostReferencesInObject = kMaxObjectSize / sizeof(Reference);

}  // namespace

void Collector::start_thread() {
  worker_.start("collector", [this] {
    bool failed = false;
    for (const PartitionId id :
         heap_.garbage_estimates.choose(kHighGarbageEstimate, kLowEstimatesPerRound)) {
      failed |= !collect(id).has_value();
    }
    heap_.release_spares();
    // Do not retry after a failure: garbage can wait, and the next report starts another round.
    if (!failed && !heap_.garbage_estimates.empty()) {
      worker_.schedule(kDelay);
    } else {
      std::ignore = heap_.free_vacated_blocks();  // A failure has stopped the store.
    }
  });
}

Status Collector::collect_all() {
  Status outcome;
  for (bool progress = true; progress;) {
    progress = false;
    outcome = {};
    // A partition that cannot be collected must not keep the others from freeing their blocks.
    for (const PartitionId id : heap_.garbage_estimates.choose(0, 0)) {
      const Result<bool> collected = collect(id);
      if (!collected) outcome = Failure(collected.error());
      progress |= collected.value_or(false);
    }
  }
  TRY(heap_.free_vacated_blocks());
  return outcome;
}

// How many references from dead objects one collection may drop, so that it fits in the log.
uint64_t Collector::reference_limit() const {
  const uint64_t share = std::min(heap_.journal.largest_history() / 8, 4 * kMiB);
  return std::max(kMostReferencesInObject, share / HistoryLedger::drop_cost(heap_.journal));
}

Result<std::unique_ptr<VirtualLog>> Collector::begin(std::unique_lock<std::mutex>& turn,
                                                     Timeout timeout) {
  Journal& journal = heap_.journal;
  const uint64_t budget = heap_.geometry.pages_per_block() * journal.record_cost(kSectorSize) +
                          reference_limit() * HistoryLedger::drop_cost(journal) +
                          PartitionTable::change_cost(journal);
  for (;;) {
    turn.lock();
    auto log = VirtualLog::begin(journal, budget, std::chrono::milliseconds(0));
    if (!log.failed_with(Fault::kBusy)) return log;
    turn.unlock();
    // This history only waits for log space, and ends at once. If it stayed open while waiting for
    // `turn`, it could withhold log space from the thread that has paused the collector.
    TRY(VirtualLog::begin(journal, budget, timeout));
  }
}

Result<bool> Collector::collect(PartitionId id, Cause cause) {
  const bool sweeping = cause != Cause::kGarbageEstimate;
  std::unique_lock turn(mutex_, std::defer_lock);
  HistoryLedger ledger(heap_);
  // Get log space before locking the partition: a history that waits for the partition may be the
  // one that keeps the log from being reused.
  const std::unique_ptr<VirtualLog> log =
      TRY(begin(turn, sweeping ? Timeout(heap_.gate.timeout()) : Timeout()));
  if (!heap_.locks.try_exclude(id)) return false;
  log->at_end([this](bool /*committed*/) { heap_.locks.release_exclusive(); });
  // Another caller may have collected it, and even removed it, since it was chosen.
  const bool candidate = heap_.garbage_estimates.clear(id);
  if (!(candidate || sweeping) || !TRY(heap_.has_partition(id))) return true;
  // The estimate is cleared before tracing, so that a pin released meanwhile raises it again. An
  // abort has to restore it.
  log->at_end([this, id, &ledger](bool committed) {
    if (committed) return;
    heap_.garbage_estimates.restore(id, 1);
    // Reporting the partitions that it referred to would start another round, in which this
    // collection would fail again.
    ledger.withdraw_garbage_estimate();
  });
  TRY(collect_excluded(*log, ledger, id, cause));
  TRY(ledger.finish(*log));
  TRY(log->commit());
  // Freeing vacated blocks costs a checkpoint, so let them accumulate while there is plenty of free
  // space.
  const auto vacated = static_cast<int64_t>(heap_.vacated_blocks());
  if (vacated >= std::min(kMostVacated, heap_.blocks.available(AllocationPriority::kData) / 8)) {
    TRY(heap_.free_vacated_blocks());
  }
  return true;
}

Status Collector::collect_excluded(VirtualLog& log, HistoryLedger& ledger, PartitionId id,
                                   Cause cause) {
  PartitionImage image = TRY(PartitionImage::read(heap_, id));
  std::vector<bool> keep = TRY(image.trace());
  // A crash drops all pins, so a partition with objects that only pins keep alive must keep a
  // nonzero garbage estimate on the disk.
  const bool pinned = TRY(image.trace_pins(heap_.pins, keep));
  const bool has_garbage = image.has_garbage(keep);
  if (const RegimeDefinition* regime = heap_.extensions.find(regime_of(id));
      has_garbage && cause == Cause::kGarbageEstimate && regime != nullptr &&
      regime->should_compact) {
    const uint64_t live = image.live_bytes(keep);
    if (!regime->should_compact(live, image.space().size() - live)) return {};
  }
  const bool finished = TRY(drop_dead(log, ledger, id, image, keep));
  image.compact(keep);
  heap_.descriptors.forget(id);
  if (image.entries().empty() && heap_.reservations(regime_of(id)).try_withdraw(id)) {
    return remove(log, id, image);
  }
  if (has_garbage || cause == Cause::kMove) return relocate(log, id, image, pinned || !finished);
  if (pinned || image.table_entry().garbage_estimate == 0) return {};
  const Place entry = TRY(heap_.partitions.place_of(id));
  return log.write(entry + offsetof(PartitionEntry, garbage_estimate), bytes_of(Le32{0}));
}

Result<bool> Collector::drop_dead(VirtualLog& log, HistoryLedger& ledger, PartitionId id,
                                  PartitionImage& image, std::vector<bool>& keep) {
  uint64_t dropped = 0;
  uint64_t reclaimed = 0;
  std::vector<uint32_t> left;
  for (uint32_t index = 0; index < keep.size(); ++index) {
    if (keep[index] || image.entries()[index].is_free()) continue;
    std::vector<Pid> targets = image.references(index);
    std::erase_if(targets, [&](Pid target) { return partition_of(target) == id; });
    if (dropped + targets.size() > reference_limit()) {
      left.push_back(index);
      continue;
    }
    for (const Pid target : targets) {
      TRY(ledger.replace_reference(log, pid_at(id, index), target, kNullPid));
    }
    dropped += targets.size();
    ++reclaimed;
  }
  for (const uint32_t index : left) {
    image.cut_local_references(index);
    keep[index] = true;
    const Shape shape = image.entries()[index].shape();
    if (has_descriptor(shape.kind) && !keep[shape.info]) {
      keep[shape.info] = true;
      --reclaimed;
    }
  }
  log.at_end([this, id, reclaimed, finished = left.empty()](bool committed) {
    if (!committed) return;
    reclaimed_.fetch_add(reclaimed);
    if (!finished) heap_.garbage_estimates.restore(id, kHighGarbageEstimate);
  });
  return left.empty();
}

Result<BasicBlock> Collector::claim_block() {
  Result<BasicBlock> block = heap_.blocks.claim(AllocationPriority::kInternal);
  if (!block.failed_with(Fault::kNoSpace)) return block;
  TRY(heap_.free_vacated_blocks());
  block = heap_.blocks.claim(AllocationPriority::kInternal);
  if (!block.failed_with(Fault::kNoSpace)) return block;
  const std::optional<BasicBlock> standby = heap_.take_standby();
  return standby ? *standby : block;
}

Status Collector::relocate(VirtualLog& log, PartitionId id, const PartitionImage& image,
                           bool candidate) {
  PartitionEntry entry = image.table_entry();
  const BasicBlock from{entry.block.value()};
  const BasicBlock to = TRY(claim_block());
  log.at_end([this, id, from, to, fill = entry.fill](bool committed) {
    if (!committed) return heap_.free_blocks({&to, 1});
    heap_.vacate_blocks({&from, 1});
    heap_.reservations(regime_of(id)).update(id, fill);
  });
  TRY(image.write(log, PartitionLayout(heap_.geometry, id, to)));
  TRY(heap_.blocks.mark_used(log, to));
  TRY(heap_.blocks.mark_free(log, from));
  entry.block = raw(to);
  entry.garbage_estimate = candidate ? 1 : 0;
  return log.write(TRY(heap_.partitions.place_of(id)), bytes_of(entry));
}

Status Collector::remove(VirtualLog& log, PartitionId id, const PartitionImage& image) {
  log.at_end([this, block = BasicBlock{image.table_entry().block.value()}](bool committed) {
    if (committed) heap_.vacate_blocks({&block, 1});
  });
  return heap_.partitions.remove(log, id);
}

}  // namespace sphere
