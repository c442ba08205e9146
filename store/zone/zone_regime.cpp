#include "store/zone/zone_regime.h"

namespace sphere {

Result<BasicBlock> ZoneRegime::claim(AllocationPriority priority) {
  TRY(heap_.partitions.keep_standby());
  return heap_.blocks.claim(priority);
}

Status ZoneRegime::remove(History& history, PartitionId zone) {
  if (regime_of(zone) != Regime::kZone) {
    return fail(Fault::kDamaged, "partition {:#x} is not a zone", raw(zone));
  }
  return heap_.partitions.remove(history.log(), zone);
}

void ZoneRegime::unclaim(BasicBlock block) {
  if (appends_.abandon(geometry().start_of(block), geometry().sectors_per_block()) &&
      cancel_journalled_redo(block))
    heap_.blocks.unclaim(block);
}

void ZoneRegime::release(Sector first, uint64_t count) {
  if (appends_.abandon(first, count) && cancel_journalled_redo(geometry().block_of(first)))
    segments_.release(first, count);
}

Status ZoneRegime::journal_data(History& history, Sector sector, Bytes image) {
  // A checkpoint flushes the segments and then drops this record, so the data must already have
  // left the append buffer.
  TRY(appends_.drain(sector));
  TRY(history.log().log_sector(sector, image));
  const LogWriter& log = heap_.journal.log();
  const std::lock_guard lock(mutex_);
  if (const Lsn tail = log.tail(); std::exchange(pruned_at_, tail) != tail) {
    absl::erase_if(journalled_, [&](const auto& each) { return each.second <= tail; });
  }
  journalled_[geometry().block_of(sector)] = log.end();
  return {};
}

Status ZoneRegime::flush() {
  const Lsn start = heap_.journal.log().end();
  TRY(appends_.drain());
  TRY(segments_.flush());
  // The flushed data may lie in sectors for which the log holds an older image. Log that redo must
  // skip those images.
  const std::lock_guard lock(mutex_);
  if (journalled_.empty()) return {};
  const Le64 argument = raw(start);
  last_flushed_record_ =
      TRY(heap_.journal.append(record_header(RecordType::kSectorsFlushed), bytes_of(argument)));
  absl::erase_if(journalled_, [&](const auto& each) { return each.second <= start; });
  return {};
}

Status ZoneRegime::cancel_journalled_redo(BasicBlock block) {
  std::unique_lock lock(mutex_);
  if (journalled_.contains(block)) {
    lock.unlock();
    TRY(flush());
    lock.lock();
  }
  const Lsn mark = last_flushed_record_;
  lock.unlock();
  return heap_.journal.log().force(mark);
}

}  // namespace sphere
