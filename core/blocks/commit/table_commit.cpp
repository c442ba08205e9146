#include "core/blocks/commit/table_commit.h"

#include <algorithm>

#include "store/base/checksum.h"

namespace logstor {

Status TableCommit::secure_data(size_t most_journalled) {
  sphere::ZoneRegime& regime = context_.store.zones();
  std::vector<MapEntry> entries;
  for (const ActiveTable* table : tables_) {
    for (const auto& [block, entry] : table->entries) {
      if (entry.is_mapped()) entries.push_back(entry);
      if (entries.size() > most_journalled) return regime.flush();
    }
  }
  for (const MapEntry& entry : entries) {
    TRY(regime.drain(entry.sector()));
    const MutableBytes image = images_.sectors(journalled_.size());
    TRY(regime.read(entry.sector(), image));
    if (sphere::crc32c(image) != entry.checksum) {
      return fail(Fault::kDamaged, "{}: does not hold what was just written to it",
                  regime.describe(entry.sector()));
    }
    journalled_.push_back(entry.sector());
  }
  is_small_ = true;
  return {};
}

uint64_t TableCommit::log_cost() const {
  uint64_t cost = journalled_.size() * context_.store.log_costs().log_sector();
  for (const ActiveTable* table : tables_) cost += cost_.log(table->demand);
  return cost;
}

Status TableCommit::begin(History& history) {
  for (ActiveTable* table : tables_)
    history.reservation().take_from(table->reservation, table->reservation.bytes());
  for (size_t i = 0; i < journalled_.size(); ++i) {
    TRY(context_.store.zones().journal_data(history, journalled_[i], images_.sectors(i)));
  }
  return {};
}

Status TableCommit::apply(History& history, const ActiveTable& table, MapHead& map,
                          const InheritedMap& inherited) {
  std::vector<Mapping> batch;
  std::vector<Sector> stale;
  for (auto it = table.entries.begin(); it != table.entries.end(); batch.clear()) {
    const uint64_t leaf = leaf_of(it->first);
    for (; it != table.entries.end() && leaf_of(it->first) == leaf; ++it) {
      batch.push_back({it->first, it->second});
      if (it->second.is_mapped()) zones_.add_allocation(changes_, it->second.sector(), it->first);
    }
    const std::lock_guard lock(context_.view);
    TRY(edit_leaf(history, map, inherited(leaf), batch, stale));
  }
  for (const Sector sector : stale) zones_.add_stale(changes_, sector);
  return {};
}

Status TableCommit::finish(History& history) { return zones_.apply(history, changes_); }

bool TableCommit::settle() {
  std::vector<Extent> superseded;
  bool has_holes = false;
  for (const ActiveTable* table : tables_) {
    superseded.insert(superseded.end(), table->superseded.begin(), table->superseded.end());
    has_holes = has_holes || table->has_holes;
  }
  zones_.settle(changes_, superseded, has_holes);
  return has_holes || !superseded.empty() ||
         std::ranges::any_of(changes_, [](const auto& each) { return each.second.is_empty_after; });
}

}  // namespace logstor
