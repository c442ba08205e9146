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
  explicit ZoneSearch(const ZoneDirectory& directory) : directory_(&directory) {}

  // Returns the next zone for which `is_wanted(zone, record)` was true, or nothing at the end. A
  // whole group is tested at once, so the zone may have passed the test of an earlier call. Fails
  // with kDamaged or kIo if the directory cannot be read.
  template <class Test>
  Result<std::optional<BasicBlock>> next(const Test& is_wanted) {
    while (found_.empty() && cursor_) {
      cursor_ = TRY(directory_->scan(*cursor_, 1, [&](BasicBlock zone, const ZoneRecord& record) {
        if (is_wanted(zone, record)) found_.push_back(zone);
      }));
      if (cursor_ == 0U) cursor_.reset();
    }
    if (found_.empty()) return std::nullopt;
    const BasicBlock zone = found_.back();
    found_.pop_back();
    return zone;
  }

 private:
  const ZoneDirectory* directory_;
  std::optional<uint64_t> cursor_ = 0;
  std::vector<BasicBlock> found_;
};

}  // namespace logstor
