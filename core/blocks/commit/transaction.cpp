#include "core/blocks/commit/transaction.h"

namespace logstor {

Result<bool> Transaction::change_zones(ZoneChanges changes, bool trim, Extents superseded) {
  TRY(zones_.apply(token_, history_, changes));
  const bool empties_a_zone =
      std::ranges::any_of(changes, [](const auto& each) { return each.second.is_empty_after; });
  frees_sectors_ = true;
  when_durable([&allocator = zones_.allocator(), changes = std::move(changes), trim,
                superseded = std::move(superseded)] {
    allocator.free_stale(changes, trim);
    allocator.release(superseded, trim);
  });
  return empties_a_zone;
}

}  // namespace logstor
