#include "store/zone/zone_regime.h"

namespace sphere {

Result<BasicBlock> ZoneRegime::claim(Urgency urgency) {
  TRY(heap_.partitions.keep_standby());
  return heap_.blocks.claim(urgency);
}

Status ZoneRegime::remove(History& history, PartitionId zone) {
  if (regime_of(zone) != Regime::kZone) {
    return fail(Fault::kDamaged, "partition {:#x} is not a zone", raw(zone));
  }
  return heap_.partitions.remove(history.log(), zone);
}

Status ZoneRegime::flush() {
  const Le64 flushed_up_to = raw(heap_.journal.log().end());
  TRY(segments_.flush());
  // Some of what was just flushed may lie where the log holds an older image.
  TRY(heap_.journal.append(record_header(RecordType::kSectorsFlushed), bytes_of(flushed_up_to)));
  return {};
}

}  // namespace sphere
