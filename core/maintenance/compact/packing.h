// A plan that frees whole zones without needing any: the emptiest are drained into the vacant
// sectors of the others. Draining and filling keep each zone on its side. It takes no locks.
#pragma once

#include "core/blocks/zone/zone_search.h"

namespace logstor {

class Packing {
 public:
  static Result<Packing> plan(const ZoneDirectory& directory, uint32_t zone_size);

  bool drains_any() const { return first_kept_ != Rank{}; }
  bool drains(BasicBlock zone, const ZoneRecord& record) const {
    return Rank{record.live.size(), zone} < first_kept_;
  }
  // Each zone to be filled, once.
  Result<std::optional<BasicBlock>> next_target();

 private:
  using Rank = std::pair<uint32_t, BasicBlock>;  // By live sectors, then by position.

  Packing(const ZoneDirectory& directory, uint32_t zone_size)
      : targets_(directory), zone_size_(zone_size) {}

  ZoneSearch targets_;
  uint32_t zone_size_;
  Rank first_kept_{};
};

}  // namespace logstor
