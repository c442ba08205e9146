#include "core/volume/committer.h"

#include <shared_mutex>

#include "store/base/checksum.h"

namespace logstor {

Committer::Committer(Context& context, const VersionTree& tree, Zones& zones,
                     const CommitCost& cost, PendingWrites& pending, const Version& head,
                     std::function<void()> on_stale)
    : context_(context),
      tree_(tree),
      zones_(zones),
      cost_(cost),
      pending_(pending),
      on_stale_(std::move(on_stale)),
      head_id_(head.id),
      map_{head.map.pid(), head.mapped_blocks} {}

Status Committer::flush() {
  TRY(context_.store.health().check());
  const uint64_t wanted = pending_.last_change();
  if (durable_change_.load() >= wanted) return {};
  const std::lock_guard lock(context_.mutator);
  if (durable_change_.load() < wanted) TRY(commit());
  return {};
}

Result<bool> Committer::commit() {
  TRY(context_.store.health().check());
  if (durable_change_.load() == pending_.last_change()) return false;
  TRY(context_.store.health().require(commit_table(pending_.freeze())));
  return true;
}

void Committer::switch_to(const Version& head) {
  INVARIANT(durable_change_.load() == pending_.last_change());
  head_id_ = head.id;
  map_ = {head.map.pid(), head.mapped_blocks};
  pending_.change_attributes([&](Attributes& now) {
    now = {head.size, loaded_time(head.modified)};
  });
  durable_change_.store(pending_.last_change());
}

Result<bool> Committer::edits_in_place(uint64_t leaf, bool only_holes) const {
  bool may_vanish = false;  // Pending holes can empty the leaf.
  pending_.collect(first_block_of(leaf), first_block_of(leaf + 1),
                   [&](const Mapping& pending) { may_vanish |= !pending.entry.is_mapped(); });
  const std::shared_lock lock(context_.view);
  const Pid own = TRY(find_path(context_.objects(), map_.root, leaf)).back();
  if (own == kNullPid) return only_holes;
  const Pid parent_map = TRY(tree_.inheritance_of(TRY(tree_.read(head_id_)))).map_at(leaf);
  return own != TRY(find_path(context_.objects(), parent_map, leaf)).back() &&
         (only_holes || !may_vanish);
}

Status Committer::commit_table(ActiveTable& table) {
  std::vector<Sector> carried;
  const bool small = TRY(gather_small_flush(table, carried));
  if (!small) TRY(context_.store.zones().flush());
  const LogCosts costs = context_.store.log_costs();
  History history =
      TRY(context_.store.begin(cost_.log(table.demand) + carried.size() * costs.log_sector() +
                               2 * costs.write(sizeof(VersionRecord), 1, 1)));
  history.room().take_from(table.room, table.room.bytes());
  for (size_t i = 0; i < carried.size(); ++i) {
    TRY(context_.store.zones().carry_in_log(history, carried[i], images_.sectors(i)));
  }
  ZoneChanges changes;
  // Stop first: an abort would undo the map under its readers.
  TRY(context_.store.health().require(apply_to_map(history, table, changes)));
  TRY(history.commit_or_stop());
  durable_change_.store(table.last_change);
  commits_.fetch_add(1);
  if (small) small_flushes_.fetch_add(1);

  zones_.settle(changes, table.superseded, table.has_holes);
  const bool left_space =
      table.has_holes || !table.superseded.empty() ||
      std::ranges::any_of(changes, [](const auto& change) { return change.second.is_empty_after; });
  pending_.drop_frozen();
  if (left_space) on_stale_();
  return {};
}

Result<bool> Committer::gather_small_flush(const ActiveTable& table, std::vector<Sector>& sectors) {
  std::vector<MapEntry> entries;
  for (const auto& [block, entry] : table.entries) {
    if (entry.is_mapped()) entries.push_back(entry);
    if (entries.size() > images_.count()) return false;
  }
  for (const MapEntry& entry : entries) {
    const MutableBytes image = images_.sectors(sectors.size());
    TRY(context_.store.zones().read(entry.sector(), image));
    if (sphere::crc32c(image) != entry.checksum) {
      return fail(Fault::kDamaged, "{}: does not hold what was just written to it",
                  context_.store.zones().describe(entry.sector()));
    }
    sectors.push_back(entry.sector());
  }
  return true;
}

Status Committer::apply_to_map(History& history, const ActiveTable& table, ZoneChanges& changes) {
  const Inheritance inherited = TRY(tree_.inheritance_of(TRY(tree_.read(head_id_))));
  std::vector<Mapping> batch;
  std::vector<Sector> stale;
  for (auto it = table.entries.begin(); it != table.entries.end(); batch.clear()) {
    const uint64_t leaf = leaf_of(it->first);
    for (; it != table.entries.end() && leaf_of(it->first) == leaf; ++it) {
      batch.push_back({it->first, it->second});
      if (it->second.is_mapped()) zones_.add_birth(changes, it->second.sector(), it->first);
    }
    const std::lock_guard lock(context_.view);
    TRY(edit_leaf(history, map_, inherited.map_at(leaf), batch, stale));
  }
  for (const Sector sector : stale) zones_.add_stale(changes, sector);
  TRY(zones_.apply(history, changes));

  const std::lock_guard lock(context_.view);
  return tree_.modify(history, head_id_, [&](VersionRecord& record) {
    record.map = Reference(map_.root);
    record.mapped_blocks = map_.mapped_blocks;
    record.size = table.attributes.size;
    record.modified = stored_time(table.attributes.modified);
  });
}

}  // namespace logstor
