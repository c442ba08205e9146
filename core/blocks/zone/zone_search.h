// Offers, once each, the zones that pass a test, reading the directory as it goes. It takes no
// locks.
#pragma once

#include "core/blocks/zone/zone_directory.h"

namespace logstor {

class ZoneSearch {
 public:
  explicit ZoneSearch(const ZoneDirectory& directory) : directory_(&directory) {}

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
