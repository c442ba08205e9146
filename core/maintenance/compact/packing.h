// Compaction's plan for freeing whole zones (groups of data sectors) when no free zone is available
// to copy into. The plan splits the zones in two by their number of live sectors. The emptiest
// zones are to be drained, and their data is to fill the free sectors of the other zones. Draining
// only makes a zone emptier and filling only makes it fuller, so no zone changes sides while the
// plan is carried out. The plan itself moves nothing; the Mover does.
//
// One thread uses a plan, and needs no lock to do so. Zones whose records cannot be read are left
// out, and noted as damage.
#pragma once

#include "core/blocks/zone/zone_search.h"

namespace logstor {

class Packing {
 public:
  // `zone_size` is in sectors. `directory` and `damage` must outlive the plan.
  static Packing plan(const ZoneDirectory& directory, DamageTracker& damage, uint32_t zone_size);

  // False if the zones are too full for packing to free any.
  bool drains_any() const { return first_kept_ != Rank{}; }
  // Whether the zone is one of those to be emptied.
  bool drains(BasicBlock zone, const ZoneRecord& record) const {
    return Rank{record.live.size(), zone} < first_kept_;
  }
  // Returns the next zone to fill, or nothing once each has been returned.
  std::optional<BasicBlock> next_target();

 private:
  using Rank = std::pair<uint32_t, BasicBlock>;  // By live sectors, then by position.

  Packing(const ZoneDirectory& directory, DamageTracker& damage, uint32_t zone_size)
      : targets_(directory, damage), zone_size_(zone_size) {}

  ZoneSearch targets_;
  uint32_t zone_size_;
  Rank first_kept_{};
};

}  // namespace logstor
