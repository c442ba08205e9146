#include "core/runtime/move/mover.h"

#include <algorithm>

#include "core/blocks/map/forward_map.h"

namespace logstor {
namespace {

// The most nodes and leaves that are read for one transaction. Other commits wait for the
// commit lock meanwhile, so this is kept small.
constexpr uint64_t kMostEffort = 20'000;

}  // namespace

Mover::Mover(const MapOwners& owners)
    : owners_(owners),
      blocks_(owners.blocks),
      geometry_(blocks_.store.zones().geometry()),
      buffer_(geometry_.sectors_per_block()),
      copies_(blocks_, owners.volumes) {}

Result<std::unique_ptr<Mover>> Mover::open(const MapOwners& owners, Zones::WatcherRole role) {
  std::unique_ptr<Mover> mover(new Mover(owners));
  const WriteLock lock = owners.blocks.commits.lock_for_write();
  if (!owners.blocks.zones.watch(lock, role, std::bind_front(&Mover::note_stale, mover.get())))
    return fail(Fault::kBusy, "the store is being compacted already, or is removing a segment");
  mover->role_ = role;
  return mover;
}

Mover::~Mover() {
  if (role_) blocks_.zones.stop_watching(blocks_.commits.lock_for_write(), *role_);
}

void Mover::add(const WriteToken& /*token*/, InodeId file, const Mapping& mapping) {
  const Sector sector = mapping.entry.sector();
  SectorSet& listed = watched_[geometry_.block_of(sector)].listed;
  if (listed.contains(geometry_.slot_of(sector))) return;
  listed.insert(geometry_.slot_of(sector));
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
bool Mover::is_still_live(const Move& move) const {
  const Sector sector = move.from.entry.sector();
  return !watched_.at(geometry_.block_of(sector)).gone.contains(geometry_.slot_of(sector));
}

bool Mover::applies_to(const Move& move, const MapLeaf& leaf) const {
  return move.is_copied && leaf.entry(slot_in_leaf(move.from.block)) == move.from.entry &&
         is_still_live(move);
}

Status Mover::run(const SectorAllocator::ZoneSource& targets,
                  absl::FunctionRef<Status()> check_cancelled) {
  const sphere::NoFailScope no_fail;
  SectorAllocator& allocator = blocks_.zones.allocator();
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
  const Status moved = copy_and_remap(extents, check_cancelled);

  Extents unused;
  for (const Move& move : moves_) {
    if (!move.is_remapped) unused.push_back({move.to, 1, false});
  }
  allocator.release(unused);
  blocks_.reclaimer.wake();
  forget();
  return moved ? taken : moved;
}

void Mover::forget() {
  moves_.clear();
  const WriteLock lock = blocks_.commits.lock_for_write();
  watched_.clear();
}

Status Mover::copy_and_remap(std::span<const Extent> extents,
                             absl::FunctionRef<Status()> check_cancelled) {
  if (moves_.empty()) return {};
  std::span<Move> rest(moves_);
  blocks_.io.prefetch(entries_of(rest, &Move::from));
  for (const Extent& extent : extents) {
    TRY(copy(rest.first(extent.count), extent));
    rest = rest.subspan(extent.count);
  }
  TRY(blocks_.io.flush());

  std::ranges::stable_sort(
      moves_, {}, [](const Move& move) { return std::pair(move.file, leaf_of(move.from.block)); });
  for (rest = moves_; !rest.empty();) {
    TRY(remap_some(rest));
    if (!rest.empty()) TRY(check_cancelled());
  }
  return {};
}

Status Mover::copy(std::span<Move> moves, const Extent& extent) {
  const MutableBytes data = buffer_.all().first(moves.size() * kBlockSize);
  for (Move& move : moves) move.is_copied = true;
  for (const BlockIo::BadBlock& bad :
       blocks_.io.read_each(entries_of(moves, &Move::from), data, BlockIo::LoneBlock::kReadTwice)) {
    moves[bad.index].is_copied = false;
  }
  return blocks_.io.write_copies(extent.first, data);
}

Status Mover::remap_some(std::span<Move>& rest) {
  sphere::Store& store = blocks_.store;
  WriteLock lock = blocks_.commits.lock_for_write();
  TRY(copies_.refresh(lock));
  ZoneSet made;
  std::vector<Group> groups;
  uint64_t log_cost = store.log_costs().write(sizeof(CatalogRecord));
  uint64_t leaves = 0;
  sphere::Reservation reservation = store.empty_reservation();
  do {
    Group group = TRY(plan(lock, rest, made));
    if (!groups.empty() && log_cost + group.log_cost > blocks_.cost.table_limit() / 2) break;
    rest = rest.subspan(group.moves.size());
    leaves += group.leaves.size();
    if (log_cost + group.log_cost > store.log_costs().largest_budget()) {
      tally_.met_overshared_leaf = true;
    } else if (!group.leaves.empty()) {
      TRY(reservation.grow(group.space, AllocationPriority::kMetadata));
      log_cost += group.log_cost;
      made.insert(group.new_zones.begin(), group.new_zones.end());
      groups.push_back(std::move(group));
    }
  } while (!rest.empty() && copies_.effort() + leaves < kMostEffort);
  if (groups.empty()) return {};

  return blocks_.commits.transact(std::move(lock), log_cost,
                                  [&](Transaction& transaction) -> Status {
                                    transaction.take_reservation(reservation);
                                    ZoneChanges changes;
                                    for (const Group& group : groups)
                                      TRY(remap(transaction, group, changes));
                                    TRY(transaction.change_zones(std::move(changes), false));
                                    return {};
                                  });
}

Result<Mover::Group> Mover::plan(const WriteToken& token, std::span<Move> rest,
                                 const ZoneSet& made) {
  const InodeId file = rest.front().file;
  const uint64_t position = leaf_of(rest.front().from.block);
  Demand demand;
  ZoneSet zones;
  Group group;
  for (const Move& move : rest.first(std::min(rest.size(), kLeafBlocks))) {
    if (move.file != file || leaf_of(move.from.block) != position) break;
    ++demand.blocks;
    if (!move.is_copied && is_still_live(move)) blocks_.damage.note_damage();
    const BasicBlock zone = geometry_.block_of(move.to);
    zones.insert(zone);
    if (move.to_new_zone && !made.contains(zone)) group.new_zones.insert(zone);
  }
  demand.zones = zones.size();
  demand.new_zones = group.new_zones.size();
  group.moves = rest.first(demand.blocks);
  // A leaf that is unreadable now may be read later, and would then name a sector that was freed.
  group.leaves = TRY(blocks_.damage.or_else(leaves_of(token, group.moves), {}));
  group.log_cost = blocks_.cost.log(demand) +
                   group.leaves.size() * MapLeaf::write_log_cost(blocks_.store.log_costs());
  group.space = blocks_.cost.space(demand);
  return group;
}

Result<std::vector<Pid>> Mover::leaves_of(const WriteToken& token, std::span<const Move> moves) {
  std::vector<Pid> leaves;
  for (const Pid pid : TRY(candidates_for(token, moves))) {
    const MapLeaf leaf = TRY(MapLeaf::read(token, pid));
    const auto is_there = [&](const Move& move) { return applies_to(move, leaf); };
    if (std::ranges::any_of(moves, is_there)) leaves.push_back(pid);
  }
  return leaves;
}

Result<std::vector<Pid>> Mover::candidates_for(const WriteToken& token,
                                               std::span<const Move> moves) {
  const InodeId file = moves.front().file;
  const uint64_t leaf = leaf_of(moves.front().from.block);
  if (file == kNoInode) {
    std::vector<Sector> sectors;
    for (const Move& move : moves) sectors.push_back(move.from.entry.sector());
    return copies_.referring_to(token, leaf, sectors);
  }
  return std::vector{TRY(find_leaf(token, TRY(owners_.map_of(file)), leaf))};
}

Status Mover::remap(Transaction& transaction, const Group& group, ZoneChanges& changes) {
  const MapWriteLock maps = transaction.lock_maps();
  for (const Pid pid : group.leaves) {
    const MapLeaf before = TRY(MapLeaf::read(maps, pid));
    MapLeaf after = before;
    for (Move& move : group.moves) {
      if (!applies_to(move, after)) continue;
      MapEntry moved = move.from.entry;
      moved.sector_bits = raw(move.to);
      after.set_entry(slot_in_leaf(move.from.block), moved);
      if (std::exchange(move.is_remapped, true)) continue;
      blocks_.zones.add_allocation(changes, move.to, move.from.block);
      blocks_.zones.add_stale(changes, move.from.entry.sector());
      copies_.note_move(transaction.token(), move.from.entry.sector(), move.to);
      ++tally_.moved;
    }
    TRY(after.overwrite(maps, transaction.history(), pid, before));
  }
  return {};
}

}  // namespace logstor
