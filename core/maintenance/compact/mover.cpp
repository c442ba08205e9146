#include "core/maintenance/compact/mover.h"

#include <algorithm>

#include "core/blocks/map/forward_map.h"
#include "store/base/checksum.h"

namespace logstor {
namespace {

// Flushes wait for a history, so each is short. This counts references and leaves that are read.
constexpr uint64_t kMostEffort = 20'000;

constexpr auto kSourceOf = [](const auto& move) { return move.from.entry; };

}  // namespace

Mover::Mover(Engine& engine)
    : engine_(engine),
      context_(engine.context()),
      regime_(engine.store().zones()),
      cost_(engine.store().log_costs(), engine.zones().directory()),
      buffer_(regime_.geometry().sectors_per_block()) {}

Result<std::unique_ptr<Mover>> Mover::open(Engine& engine) {
  std::unique_ptr<Mover> mover(new Mover(engine));
  const std::lock_guard lock(engine.context().mutator);
  mover->is_watching_ = engine.zones().watch(std::bind_front(&Mover::note_stale, mover.get()));
  if (!mover->is_watching_)
    return fail(Fault::kBusy, "the store is being compacted already, or is removing a segment");
  return mover;
}

Mover::~Mover() {
  if (!is_watching_) return;
  const std::lock_guard lock(context_.mutator);
  engine_.zones().stop_watching();
}

void Mover::add(InodeId file, const Mapping& mapping) {
  const Sector sector = mapping.entry.sector();
  SectorSet& listed = watched_[regime_.geometry().block_of(sector)].listed;
  if (listed.contains(regime_.geometry().slot_of(sector))) return;
  listed.insert(regime_.geometry().slot_of(sector));
  moves_.push_back({file, mapping});
}

void Mover::note_stale(const ZoneChanges& changes) {
  for (const auto& [zone, change] : changes) {
    const auto found = watched_.find(zone);
    if (found != watched_.end()) found->second.gone = found->second.gone | change.stale;
  }
}

// Comparing entries would not do: a block can come back to its old sector with other bytes and
// the same checksum.
bool Mover::has_lasted(const Move& move) const {
  const Sector sector = move.from.entry.sector();
  return !watched_.at(regime_.geometry().block_of(sector))
              .gone.contains(regime_.geometry().slot_of(sector));
}

MapEntry* Mover::entry_for(const Move& move, MapLeaf& leaf) const {
  MapEntry& entry = leaf[slot_in_leaf(move.from.block)];
  return move.is_copied && entry == move.from.entry && has_lasted(move) ? &entry : nullptr;
}

Status Mover::run(const SectorAllocator::ZoneSource& targets, absl::FunctionRef<Status()> go_on) {
  SectorAllocator& allocator = engine_.zones().allocator();
  Extents extents;
  const Status taken = allocator.take_for_moves(moves_.size(), targets, extents);
  size_t placed = 0;
  for (const Extent& extent : extents) {
    for (uint32_t i = 0; i < extent.count; ++i, ++placed) {
      moves_[placed].to = extent.first + i;
      moves_[placed].to_new_zone = extent.in_new_zone;
    }
  }
  moves_.resize(placed);
  const Status moved = carry_out(extents, go_on);

  Extents unused;
  for (const Move& move : moves_) {
    if (!move.is_named) unused.push_back({move.to, 1, false});
  }
  allocator.release(unused);
  engine_.reclaimer().wake();
  forget();
  return moved ? taken : moved;
}

void Mover::forget() {
  moves_.clear();
  const std::lock_guard lock(context_.mutator);
  watched_.clear();
}

Status Mover::carry_out(std::span<const Extent> extents, absl::FunctionRef<Status()> go_on) {
  if (moves_.empty()) return {};
  std::span<Move> rest(moves_);
  while (!rest.empty()) {
    const std::span<Move> run = take_run(rest, kSourceOf);
    regime_.prefetch(run.front().from.entry.sector(), run.size());
  }
  rest = moves_;
  for (const Extent& extent : extents) {
    TRY(copy(rest.first(extent.count), extent));
    rest = rest.subspan(extent.count);
  }
  TRY(regime_.flush());

  std::ranges::stable_sort(moves_, {},
                           [](const Move& move) { return std::pair(move.file, move.from.block); });
  for (rest = moves_; !rest.empty();) {
    TRY(rename_some(rest));
    if (!rest.empty()) TRY(go_on());
  }
  return {};
}

Status Mover::copy(std::span<Move> moves, const Extent& extent) {
  const MutableBytes data = buffer_.all().first(moves.size() * kBlockSize);
  for (size_t start = 0; !moves.empty();) {
    const std::span<Move> run = take_run(moves, kSourceOf);
    const MutableBytes all = buffer_.sectors(start, run.size());
    const bool has_read = regime_.read(run.front().from.entry.sector(), all).has_value();
    for (Move& move : run) {
      const MutableBytes block = buffer_.sectors(start++);
      move.is_copied = (has_read || regime_.read(move.from.entry.sector(), block)) &&
                       sphere::crc32c(block) == move.from.entry.checksum;
    }
  }
  return regime_.write(extent.first, data);
}

Status Mover::rename_some(std::span<Move>& rest) {
  sphere::Store& store = context_.store;
  const std::lock_guard lock(context_.mutator);
  LeafCopies copies(engine_.catalog(), engine_.tree());
  ZoneSet made;
  std::vector<Group> groups;
  uint64_t log_cost = store.log_costs().write(sizeof(CatalogRecord));
  uint64_t leaves = 0;
  sphere::Reservation reservation = store.empty_reservation();
  do {
    Group group = TRY(plan(rest, copies, made));
    if (!groups.empty() && log_cost + group.log_cost > cost_.table_limit() / 2) break;
    rest = rest.subspan(group.moves.size());
    leaves += group.leaves.size();
    if (log_cost + group.log_cost > store.log_costs().largest_budget()) {
      tally_.met_crowded_leaf = true;
    } else if (!group.leaves.empty()) {
      TRY(reservation.grow(group.space, AllocationPriority::kMetadata));
      log_cost += group.log_cost;
      made.insert(group.new_zones.begin(), group.new_zones.end());
      groups.push_back(std::move(group));
    }
  } while (!rest.empty() && copies.effort() + leaves < kMostEffort);
  if (groups.empty()) return {};

  History history = TRY(store.begin(log_cost));
  history.reservation().take_from(reservation, reservation.bytes());
  ZoneChanges changes;
  // Stop first: an abort would undo the maps under their readers.
  TRY(store.health().require([&]() -> Status {
    for (const Group& group : groups) TRY(rename(history, group, changes));
    TRY(engine_.zones().apply(history, changes));
    return history.commit_or_stop();
  }()));
  engine_.zones().settle(changes, {}, false);
  return {};
}

Result<Mover::Group> Mover::plan(std::span<Move> rest, LeafCopies& copies, const ZoneSet& made) {
  const InodeId file = rest.front().file;
  const uint64_t position = leaf_of(rest.front().from.block);
  Demand demand;
  ZoneSet zones;
  Group group;
  for (const Move& move : rest.first(std::min(rest.size(), kLeafBlocks))) {
    if (move.file != file || leaf_of(move.from.block) != position) break;
    ++demand.blocks;
    if (!move.is_copied && has_lasted(move)) {
      tally_.met_damage = true;
      context_.note_damage();
    }
    const BasicBlock zone = regime_.geometry().block_of(move.to);
    zones.insert(zone);
    if (move.to_new_zone && !made.contains(zone)) group.new_zones.insert(zone);
  }
  demand.zones = zones.size();
  demand.new_zones = group.new_zones.size();
  group.moves = rest.first(demand.blocks);
  for (const Pid pid : TRY(file == kNoInode ? copies.at(position) : leaves_of(file, position))) {
    MapLeaf leaf = TRY(read_leaf(context_.objects(), pid));
    const auto is_there = [&](const Move& move) { return entry_for(move, leaf) != nullptr; };
    if (std::ranges::any_of(group.moves, is_there)) group.leaves.push_back(pid);
  }
  group.log_cost =
      cost_.log(demand) + group.leaves.size() * context_.store.log_costs().write(sizeof(MapLeaf));
  group.space = cost_.space(demand);
  return group;
}

Result<std::vector<Pid>> Mover::leaves_of(InodeId file, uint64_t leaf) const {
  const Pid map =
      TRY(engine_.inodes().read([&](const InodeView& view) { return view.map_of(file); }));
  return std::vector{TRY(find_path(context_.objects(), map, leaf)).back()};
}

Status Mover::rename(History& history, const Group& group, ZoneChanges& changes) {
  const std::lock_guard lock(context_.view);
  for (const Pid pid : group.leaves) {
    const MapLeaf before = TRY(read_leaf(context_.objects(), pid));
    MapLeaf after = before;
    for (Move& move : group.moves) {
      MapEntry* entry = entry_for(move, after);
      if (entry == nullptr) continue;
      entry->sector_bits = raw(move.to);
      if (std::exchange(move.is_named, true)) continue;
      engine_.zones().add_allocation(changes, move.to, move.from.block);
      engine_.zones().add_stale(changes, move.from.entry.sector());
      ++tally_.moved;
    }
    TRY(history.write_changes(pid, 0, bytes_of(before), bytes_of(after)));
  }
  return {};
}

}  // namespace logstor
