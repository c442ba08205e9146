#include "core/blocks/commit/pending_writes.h"

namespace logstor {

PendingWrites::PendingWrites(sphere::Store& store, const CommitCost& cost,
                             const Attributes& attributes)
    : store_(store),
      cost_(cost),
      active_(std::make_unique<ActiveTable>(store.empty_reservation())),
      attributes_(attributes) {}

void PendingWrites::insert(std::span<const Mapping> changes, std::span<const Extent> extents,
                           sphere::Reservation& reservation, bool in_place, uint64_t end) {
  const Time now = std::chrono::system_clock::now();
  const std::lock_guard lock(mutex_);
  ActiveTable& table = *active_;
  auto& entries = table.entries;
  auto next = entries.lower_bound(changes.front().block);
  for (const auto& [block, entry] : changes) {
    while (next != entries.end() && next->first < block) ++next;
    if (next != entries.end() && next->first == block) {
      if (next->second.is_mapped()) table.superseded.push_back({next->second.sector(), 1, false});
      next->second = entry;
    } else {
      next = entries.emplace_hint(next, block, entry);
    }
    table.has_holes = table.has_holes || !entry.is_mapped();
  }
  table.paths.add(changes, table.demand);
  if (!in_place) table.space_paths.add(changes, table.space_demand);
  table.demand.blocks += changes.size();
  for (const Extent& extent : extents) {
    table.sectors += extent.count;
    const BasicBlock zone = store_.zones().geometry().block_of(extent.first);
    if (std::exchange(table.last_zone, zone) == zone) continue;
    table.demand.zones += 1;
    table.demand.new_zones += extent.in_new_zone ? 1 : 0;
  }
  table.space_demand.new_zones = table.demand.new_zones;
  table.reservation.take_from(reservation,
                              cost_.space(table.space_demand) - table.reservation.bytes());
  attributes_ = {std::max(attributes_.size, end), now};
  ++last_change_;
}

void PendingWrites::change_attributes(const std::function<void(Attributes&)>& change) {
  const std::lock_guard lock(mutex_);
  change(attributes_);
  ++last_change_;
}

void PendingWrites::reset_attributes(const Attributes& durable) {
  const std::lock_guard lock(mutex_);
  attributes_ = durable;
}

Attributes PendingWrites::attributes() const {
  const std::lock_guard lock(mutex_);
  return attributes_;
}

uint64_t PendingWrites::last_change() const {
  const std::lock_guard lock(mutex_);
  return last_change_;
}

TableLoad PendingWrites::active_load() const {
  const std::lock_guard lock(mutex_);
  return {cost_.log(active_->demand), active_->sectors};
}

void PendingWrites::collect(BlockAddress first, BlockAddress end,
                            const std::function<void(const Mapping&)>& visit) const {
  const std::lock_guard lock(mutex_);
  for (const ActiveTable* table : {frozen_.get(), active_.get()}) {
    if (table == nullptr) continue;
    const auto& entries = table->entries;
    for (auto it = entries.lower_bound(first); it != entries.end() && it->first < end; ++it) {
      visit({it->first, it->second});
    }
  }
}

std::optional<BlockAddress> PendingWrites::next_entry(BlockAddress first) const {
  const std::lock_guard lock(mutex_);
  std::optional<BlockAddress> found;
  for (const ActiveTable* table : {frozen_.get(), active_.get()}) {
    if (table == nullptr) continue;
    const auto it = table->entries.lower_bound(first);
    if (it != table->entries.end() && (!found || it->first < *found)) found = it->first;
  }
  return found;
}

ActiveTable& PendingWrites::freeze() {
  auto fresh = std::make_unique<ActiveTable>(store_.empty_reservation());
  const std::lock_guard lock(mutex_);
  INVARIANT(frozen_ == nullptr);
  frozen_ = std::exchange(active_, std::move(fresh));
  frozen_->attributes = attributes_;
  frozen_->last_change = last_change_;
  return *frozen_;
}

void PendingWrites::drop_frozen() {
  std::unique_ptr<ActiveTable> dropped;  // Freed after the lock is released.
  const std::lock_guard lock(mutex_);
  dropped = std::move(frozen_);
}

}  // namespace logstor
