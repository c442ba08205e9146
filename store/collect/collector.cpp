#include "store/collect/collector.h"

#include <algorithm>

#include "store/base/memory.h"
#include "store/collect/merge_plan.h"

namespace sphere {
namespace {

// Each background round collects every partition whose garbage estimate is at least this high, and
// a few of the rest.
constexpr uint32_t kHighGarbageEstimate = 64;
constexpr size_t kLowEstimatesPerRound = 8;

// New objects can use the space in thin partitions, so the background thread merges them only if
// that frees this many blocks, and a sixteenth of all that hold objects.
constexpr uint64_t kLeastFreedByMerge = 4;

constexpr int64_t kMostVacated = 64;
constexpr uint64_t kMostReferencesInObject = kMaxObjectSize / sizeof(Reference);

}  // namespace

void Collector::start_thread() {
  worker_.start("collector", [this] {
    bool has_progressed = false;
    for (const PartitionId id :
         heap_.garbage_estimates.choose(kHighGarbageEstimate, kLowEstimatesPerRound)) {
      const Result<bool> collected = collect(id);
      // A damaged partition would take a turn in every round. Its stored estimate remains.
      const bool is_damaged = collected.failed_with(Fault::kDamaged);
      if (is_damaged) heap_.garbage_estimates.clear(id);
      has_progressed |= collected || is_damaged;
    }
    heap_.release_spares();
    // Do not retry after failures alone: garbage can wait, and the next report starts another
    // round.
    if (has_progressed && !heap_.garbage_estimates.empty()) return worker_.schedule(kDelay);
    std::ignore = merge(Eagerness::kIfWorthwhile);  // It can wait too.
    std::ignore = heap_.free_vacated_blocks();      // A failure has stopped the store.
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
  if (Status merged = merge_thin(); outcome) outcome = std::move(merged);
  TRY(heap_.free_vacated_blocks());
  return outcome;
}

Status Collector::merge(Eagerness eagerness) {
  if (!features_.is_enabled(kSharedBlocksFeature)) return {};
  std::unique_lock turn(mutex_);
  const MergePlan plan = TRY(plan_merge(heap_));
  turn.unlock();
  const bool is_eager = eagerness == Eagerness::kForOneBlock;
  const uint64_t least = is_eager ? 1 : std::max(kLeastFreedByMerge, plan.object_blocks / 16);
  if (plan.freed_blocks < least) return {};
  Status outcome;
  for (const PartitionId id : plan.partitions) {
    if (!is_eager && worker_.is_stopping()) break;
    if (const Result<bool> moved = collect(id, Cause::kMerge); !moved)
      outcome = Failure(moved.error());
  }
  return outcome;
}

std::optional<Error> Collector::damage() const {
  const std::lock_guard lock(damage_mutex_);
  if (damage_.empty()) return std::nullopt;
  return damage_.begin()->second;
}

void Collector::note_outcome(PartitionId id, const Status& outcome) {
  const bool is_unreadable = outcome.failed_with(Fault::kIo) && heap_.journal.health().check();
  const std::lock_guard lock(damage_mutex_);
  if (outcome) damage_.erase(id);
  if (is_unreadable || outcome.failed_with(Fault::kDamaged))
    damage_.try_emplace(id, outcome.error());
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
  const NoFailScope no_fail;
  Result<bool> collected = collect_one(id, cause);
  repay();
  return collected;
}

// A tenant that cannot be moved now is tried again after the next collection.
void Collector::repay() {
  std::unique_lock turn(mutex_);
  if (heap_.blocks.available(AllocationPriority::kData) > 0) owed_.reset();
  if (!owed_) return;
  const Result<std::vector<PartitionId>> tenants = heap_.shared_blocks.tenants_of(*owed_);
  turn.unlock();
  if (!tenants) return;
  for (const PartitionId id : *tenants) std::ignore = collect_one(id, Cause::kMove);
}

Result<bool> Collector::collect_one(PartitionId id, Cause cause) {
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
  Status collected = collect_excluded(*log, ledger, id, cause);
  if (collected) collected = ledger.finish(*log);
  note_outcome(id, collected);
  TRY(collected);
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
  ReservationLedger& free_space = heap_.reservations(regime_of(id));
  Result<PartitionImage> read = PartitionImage::read(heap_, id);
  // A new object on a damaged page would fail its commit, and could never be collected.
  if (read.failed_with(Fault::kDamaged)) free_space.try_withdraw(id);
  PartitionImage image = TRY(std::move(read));
  const PartitionEntry before = image.table_entry();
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
  if (image.entries().empty() && free_space.try_withdraw(id)) {
    TRY(heap_.partitions.remove_entry(log, id));
    return leave(log, id, before);
  }
  const bool merges = cause == Cause::kMerge && !image.entries().empty() &&
                      is_thin(heap_.geometry, pages_for(image.table_entry().fill)) &&
                      free_space.try_withdraw(id);
  if (has_garbage || merges || cause == Cause::kMove) {
    PartitionEntry after = image.table_entry();
    after.garbage_estimate = pinned || !finished ? 1 : 0;
    const bool shares = merges || before.is_tenant();
    log.at_end([&free_space, id, before, after, shares](bool committed) {
      if (committed && !shares) free_space.update(id, after.fill);
      if (!committed && shares && !before.is_tenant()) free_space.update(id, before.fill);
    });
    return relocate(log, id, image, after, shares);
  }
  if (pinned || before.garbage_estimate == 0) return {};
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

Result<BasicBlock> Collector::claim_block(VirtualLog& log, const PartitionEntry& from) {
  const bool is_full = heap_.blocks.available(AllocationPriority::kData) <= 0;
  Result<BasicBlock> block = heap_.blocks.claim(AllocationPriority::kInternal);
  if (block.failed_with(Fault::kNoSpace)) {
    TRY(heap_.free_vacated_blocks());
    block = heap_.blocks.claim(AllocationPriority::kInternal);
  }
  if (block.failed_with(Fault::kNoSpace)) {
    if (const std::optional<BasicBlock> standby = heap_.take_standby()) block = *standby;
  }
  const BasicBlock claimed = TRY(block);
  log.at_end([this, claimed](bool committed) {
    if (!committed) heap_.free_blocks({&claimed, 1});
  });
  if (is_full && from.is_tenant()) {
    log.at_end([this, before = owed_](bool committed) {
      if (!committed) owed_ = before;
    });
    owed_ = BasicBlock{from.block.value()};
  }
  return block;
}

Status Collector::relocate(VirtualLog& log, PartitionId id, const PartitionImage& image,
                           PartitionEntry entry, bool shares) {
  const PartitionEntry from = image.table_entry();
  if (from.is_tenant() && owed_ && raw(*owed_) != from.block) return store_is_full();
  if (shares) {
    SharedBlocks& shared = heap_.shared_blocks;
    const auto pages = static_cast<uint32_t>(pages_for(entry.fill));
    if (shared.pages_left() < pages) TRY(shared.open(log, TRY(claim_block(log, from))));
    TRY(shared.admit(log, id, pages, entry));
  } else {
    entry.block = raw(TRY(claim_block(log, from)));
    TRY(heap_.blocks.mark_used(log, BasicBlock{entry.block.value()}));
  }
  const BasicBlock to{entry.block.value()};
  TRY(image.write(log, PartitionLayout(heap_.geometry, id, to, entry.share)));
  TRY(leave(log, id, from));
  return log.write(TRY(heap_.partitions.place_of(id)), bytes_of(entry));
}

Status Collector::leave(VirtualLog& log, PartitionId id, const PartitionEntry& entry) {
  if (!TRY(heap_.shared_blocks.leave(log, id, entry))) return {};
  log.at_end([this, from = BasicBlock{entry.block.value()}](bool committed) {
    if (!committed) return;
    heap_.vacate_blocks({&from, 1});
    if (owed_ == from) owed_.reset();
  });
  return {};
}

}  // namespace sphere
