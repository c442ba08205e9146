// An iterator over the zones (runs of data sectors, usually 1 MiB) that pass a test. It reads the
// zone directory one group at a time, and returns each such zone once.
//
// It is for one thread and takes no lock, so a zone may have changed since it was tested. A
// compaction or an evacuation may call it with no lock. Any other caller must hold the commit lock.
#pragma once

#include "core/blocks/zone/zone_directory.h"

namespace logstor {

class ZoneSearch {
 public:
  ZoneSearch(const ZoneDirectory& directory, DamageTracker& damage)
      : directory_(&directory), damage_(&damage) {}

  // Returns the next zone for which `is_wanted(zone, record)` was true, or nothing at the end. A
  // whole group is tested at once, so the zone may have passed the test of an earlier call. Groups
  // that cannot be read are passed over, and noted as damage.
  template <class Test>
  std::optional<BasicBlock> next(const Test& is_wanted) {
    while (found_.empty() && cursor_) {
      cursor_ = directory_->scan_readable(*cursor_, 1, *damage_,
                                          [&](BasicBlock zone, const ZoneRecord& record) {
                                            if (is_wanted(zone, record)) found_.push_back(zone);
                                          });
      if (cursor_ == 0U) cursor_.reset();
    }
    if (found_.empty()) return std::nullopt;
    const BasicBlock zone = found_.back();
    found_.pop_back();
    return zone;
  }

 private:
  const ZoneDirectory* directory_;
  DamageTracker* damage_;
  std::optional<uint64_t> cursor_ = 0;
  std::vector<BasicBlock> found_;
};

}  // namespace logstor
