#include "core/blocks/commit/table_commit.h"

#include "core/blocks/map/map_editor.h"

namespace logstor {

size_t TableCommit::count_blocks(size_t limit) const {
  size_t count = 0;
  for (const Part& part : parts_) {
    for (const auto& [block, entry] : part.table->entries) {
      if (entry.is_mapped() && ++count > limit) return count;
    }
  }
  return count;
}

Status TableCommit::read_for_journal() {
  journalled_data_.emplace(count_blocks(SIZE_MAX));
  for (const Part& part : parts_) {
    for (const auto& [block, entry] : part.table->entries) {
      if (!entry.is_mapped()) continue;
      TRY(io_.read_back(entry, journalled_data_->sectors(journalled_.size())));
      journalled_.push_back(entry.sector());
    }
  }
  return {};
}

uint64_t TableCommit::log_cost() const {
  uint64_t cost = journalled_.size() * store_.log_costs().log_sector();
  for (const Part& part : parts_) cost += cost_.log(part.table->demand);
  return cost;
}

Result<bool> TableCommit::apply(Transaction& transaction, const ParentMap& parent_map) {
  if (parts_.empty()) return false;
  for (size_t i = 0; i < journalled_.size(); ++i) {
    TRY(store_.zones().journal_data(transaction.history(), journalled_[i],
                                    journalled_data_->sectors(i)));
  }
  Extents superseded;
  bool has_holes = false;
  for (const Part& part : parts_) {
    ActiveTable& table = *part.table;
    transaction.take_reservation(table.reservation);
    superseded.insert(superseded.end(), table.superseded.begin(), table.superseded.end());
    has_holes = has_holes || table.has_holes;
  }
  ZoneChanges changes;
  for (const Part& part : parts_) TRY(apply_part(transaction, part, parent_map, changes));
  const bool frees_space = has_holes || !superseded.empty();
  return TRY(transaction.change_zones(std::move(changes), has_holes, std::move(superseded))) ||
         frees_space;
}

Status TableCommit::apply_part(Transaction& transaction, const Part& part,
                               const ParentMap& parent_map, ZoneChanges& changes) const {
  const auto& entries = part.table->entries;
  std::vector<Mapping> batch;
  std::vector<Sector> stale;
  for (auto it = entries.begin(); it != entries.end(); batch.clear()) {
    const uint64_t leaf = leaf_of(it->first);
    for (; it != entries.end() && leaf_of(it->first) == leaf; ++it) {
      batch.push_back({it->first, it->second});
      if (it->second.is_mapped()) zones_.add_allocation(changes, it->second.sector(), it->first);
    }
    const MapWriteLock lock = transaction.lock_maps();
    TRY(edit_leaf(lock, transaction.history(), *part.map, parent_map(leaf), batch, stale));
  }
  for (const Sector sector : stale) zones_.add_stale(changes, sector);
  return {};
}

}  // namespace logstor
