#include "core/blocks/zone/sector_allocator.h"

#include <algorithm>

namespace logstor {
namespace {

// One search looks at this many groups of zones, and keeps the emptiest few.
constexpr uint64_t kGroupsPerSearch = 256;
constexpr size_t kMaxCandidates = 64;
constexpr uint64_t kLeastSlack = 192 * kMiB / kBlockSize;
// A zone that does not fit in the list is refilled instead of trimmed.
constexpr size_t kMaxZonesToPunch = 1 << 18;

}  // namespace

SectorAllocator::SectorAllocator(const ZoneDirectory& directory, sphere::ZoneRegime& regime,
                                 DamageTracker& damage, uint64_t zones, uint64_t live_sectors)
    : directory_(directory),
      regime_(regime),
      damage_(damage),
      zone_size_(regime.geometry().sectors_per_block()),
      whole_zone_(SectorSet::of({0, zone_size_})),
      zone_sectors_(zones * zone_size_),
      free_sectors_(zone_sectors_ - std::min(zone_sectors_, live_sectors)),
      live_sectors_(live_sectors) {}

Result<Extents> SectorAllocator::take(uint64_t count, AllocationPriority priority) {
  Extents extents;
  if (count == 0) return extents;
  std::unique_lock lock(mutex_);
  // A write of higher priority may have opened a zone from the reserve. Ordinary data must not use
  // up that zone's free sectors.
  if (priority == AllocationPriority::kData && writable() < static_cast<int64_t>(count)) {
    return sphere::store_is_full();
  }
  while (count > 0) {
    if (const Status opened = writes_.sectors.empty() ? open_for_writes(priority) : Status();
        !opened) {
      lock.unlock();
      release(extents);
      return Failure(opened.error());
    }
    count -= extents.emplace_back(take_run(writes_, count)).count;
  }
  return extents;
}

Status SectorAllocator::take_for_moves(uint64_t count, const ZoneSource& targets, Extents& taken) {
  while (count > 0) {
    const std::lock_guard lock(mutex_);
    if (moves_.sectors.empty()) TRY(open_for_moves(targets));
    count -= taken.emplace_back(take_run(moves_, count)).count;
  }
  return {};
}

SectorAllocator::SpaceForMoves SectorAllocator::space_for_moves() const {
  const std::lock_guard lock(mutex_);
  return {moves_.sectors.size(), blocks_for_moves()};
}

void SectorAllocator::release(std::span<const Extent> extents, bool trim) {
  const std::lock_guard lock(mutex_);
  for (const Extent& extent : extents) {
    const BasicBlock zone = regime_.geometry().block_of(extent.first);
    unreserve(zone, SectorSet::of({regime_.geometry().slot_of(extent.first), extent.count}));
    free_sectors_ += extent.count;
    if (trim) punch_later(zone);
    maybe_empty_.insert(zone);
  }
}

void SectorAllocator::reserve_stale(const ZoneChanges& changes) {
  const std::lock_guard lock(mutex_);
  for (const auto& [zone, change] : changes) {
    if (!change.stale.empty()) reserve(zone, change.stale);
  }
}

void SectorAllocator::note_applied(const ZoneChanges& changes) {
  const std::lock_guard lock(mutex_);
  for (const auto& [zone, change] : changes) {
    if (change.allocated.empty()) continue;
    SectorSet live;
    for (const ZoneChange::Allocation& allocation : change.allocated) live.insert(allocation.slot);
    unreserve(zone, live);
    live_sectors_ += change.allocated.size();
    new_zones_.erase(zone);
  }
}

void SectorAllocator::free_stale(const ZoneChanges& changes, bool trim) {
  const std::lock_guard lock(mutex_);
  for (const auto& [zone, change] : changes) {
    if (change.stale.empty()) continue;
    unreserve(zone, change.stale);
    free_sectors_ += change.stale.size();
    live_sectors_ -= change.stale.size();
    if (change.is_empty_after) maybe_empty_.insert(zone);
    if (trim) punch_later(zone);
  }
}

void SectorAllocator::note_empty(BasicBlock zone) {
  const std::lock_guard lock(mutex_);
  maybe_empty_.insert(zone);
}

std::vector<BasicBlock> SectorAllocator::withdraw_empty(size_t limit) {
  const std::lock_guard lock(mutex_);
  std::vector<BasicBlock> zones;
  // A zone that still has reserved sectors is dropped here, and listed again when they are freed.
  while (zones.size() < limit && !maybe_empty_.empty()) {
    const BasicBlock zone = *maybe_empty_.begin();
    SectorSet unused = free_in(zone);
    for (const OpenZone* open : {&writes_, &moves_}) {
      if (open->zone == zone) unused = unused | open->sectors;
    }
    maybe_empty_.erase(zone);
    if (unused != whole_zone_) continue;
    for (OpenZone* open : {&writes_, &moves_}) {
      if (open->zone == zone) open->sectors = {};
    }
    reserve(zone, whole_zone_);
    zone_sectors_ -= zone_size_;
    free_sectors_ -= zone_size_;
    zones.push_back(zone);
  }
  return zones;
}

void SectorAllocator::forget(BasicBlock zone) {
  const std::lock_guard lock(mutex_);
  reserved_.erase(zone);
  new_zones_.erase(zone);
  to_punch_.erase(zone);
  kept_out_.erase(zone);
}

Result<bool> SectorAllocator::punch_one_zone() {
  std::unique_lock lock(mutex_);
  if (to_punch_.empty()) return false;
  const BasicBlock zone = to_punch_.extract(to_punch_.begin()).value();
  lock.unlock();
  TRY(regime_.cancel_journalled_redo(zone));
  lock.lock();
  for (SectorSet free = free_in(zone); !free.empty();) {
    const SectorSet::Run run = free.first_run();
    regime_.release(regime_.geometry().start_of(zone) + run.first, run.count);
    free = free - SectorSet::of(run);
  }
  return true;
}

bool SectorAllocator::is_open(BasicBlock zone) const {
  const std::lock_guard lock(mutex_);
  return (writes_.zone == zone && !writes_.sectors.empty()) ||
         (moves_.zone == zone && !moves_.sectors.empty());
}

void SectorAllocator::close_open_zones() {
  const std::lock_guard lock(mutex_);
  close(writes_);
  close(moves_);
}

void SectorAllocator::close_draining_zones() {
  const std::lock_guard lock(mutex_);
  for (OpenZone* open : {&writes_, &moves_}) {
    if (regime_.blocks().is_draining(open->zone)) close(*open);
  }
}

void SectorAllocator::keep_out_of(absl::flat_hash_set<BasicBlock> zones) {
  const std::lock_guard lock(mutex_);
  kept_out_ = std::move(zones);
  for (OpenZone* open : {&writes_, &moves_}) {
    if (kept_out_.contains(open->zone)) close(*open);
  }
}

SectorAllocator::Usage SectorAllocator::usage() const {
  const std::lock_guard lock(mutex_);
  return {zone_sectors_, free_sectors_, static_cast<uint64_t>(std::max<int64_t>(writable(), 0))};
}

bool SectorAllocator::is_off_limits(BasicBlock zone) const {
  return regime_.blocks().is_draining(zone) || kept_out_.contains(zone);
}

SectorSet SectorAllocator::free_in(BasicBlock zone) const {
  const Result<ZoneRecord> record = directory_.read(zone);
  damage_.note_read(record);
  if (!record || (!record->exists() && !new_zones_.contains(zone))) return {};
  const auto reserved = reserved_.find(zone);
  return whole_zone_ - record->live -
         (reserved != reserved_.end() ? reserved->second : SectorSet());
}

void SectorAllocator::reserve(BasicBlock zone, const SectorSet& sectors) {
  SectorSet& reserved = reserved_[zone];
  reserved = reserved | sectors;
}

void SectorAllocator::unreserve(BasicBlock zone, const SectorSet& sectors) {
  SectorSet& reserved = reserved_.at(zone);
  INVARIANT((sectors - reserved).empty());
  reserved = reserved - sectors;
  if (reserved.empty()) reserved_.erase(zone);
}

void SectorAllocator::punch_later(BasicBlock zone) {
  if (to_punch_.size() < kMaxZonesToPunch) to_punch_.insert(zone);
}

int64_t SectorAllocator::writable() const {
  return static_cast<int64_t>(free_sectors_) +
         regime_.blocks().available(AllocationPriority::kData) * zone_size_;
}

uint64_t SectorAllocator::slack() const { return kLeastSlack + live_sectors_.load() * 2 / 5; }

bool SectorAllocator::prefers_refilling() const {
  if (free_sectors_ <= zone_sectors_ / 32) return false;
  if (zone_sectors_ > live_sectors_.load() + slack()) return true;
  // Metadata can grow only into whole blocks, so the last ones go to data only as a last resort.
  const sphere::BlockAllocator& blocks = regime_.blocks();
  return blocks.available(AllocationPriority::kData) <=
         static_cast<int64_t>(blocks.usable_total() / 16);
}

// Moves leave some basic blocks to metadata, which can grow only into whole blocks.
uint64_t SectorAllocator::blocks_for_moves() const {
  const sphere::BlockAllocator& blocks = regime_.blocks();
  const int64_t spare = blocks.available(AllocationPriority::kData) -
                        static_cast<int64_t>(blocks.usable_total() / 64);
  return static_cast<uint64_t>(std::max<int64_t>(spare, 0));
}

Extent SectorAllocator::take_run(OpenZone& open, uint64_t most) {
  const auto run =
      open.sectors.first_run(static_cast<uint32_t>(std::min<uint64_t>(most, zone_size_)));
  open.sectors = open.sectors - SectorSet::of(run);
  free_sectors_ -= run.count;
  return {regime_.geometry().start_of(open.zone) + run.first, run.count,
          new_zones_.contains(open.zone)};
}

void SectorAllocator::close(OpenZone& open) {
  if (open.sectors.empty()) return;
  unreserve(open.zone, std::exchange(open.sectors, {}));
  maybe_empty_.insert(open.zone);
}

Status SectorAllocator::open_for_writes(AllocationPriority priority) {
  for (auto next = maybe_empty_.begin(); next != maybe_empty_.end();) {
    const BasicBlock zone = *next;
    if (regime_.blocks().is_draining(zone)) {  // These stay listed for withdraw_empty().
      next = maybe_empty_.upper_bound(block_at(segment_of(zone), UINT32_MAX));
      continue;
    }
    if (kept_out_.contains(zone)) {  // So do these.
      ++next;
      continue;
    }
    const bool opened = free_in(zone) == whole_zone_ && TRY(try_open(writes_, zone));
    next = maybe_empty_.erase(next);
    if (opened) return {};
  }
  if (prefers_refilling() && TRY(open_emptiest(false))) return {};

  Result<BasicBlock> claimed = regime_.claim(AllocationPriority::kData);
  if (claimed.failed_with(Fault::kNoSpace)) {
    if (TRY(open_emptiest(true))) return {};
    std::swap(writes_, moves_);  // New data may take over the zone that is open for moves.
    if (!writes_.sectors.empty()) return {};
    if (priority != AllocationPriority::kData) claimed = regime_.claim(priority);
  }
  open_fresh(writes_, TRY(claimed));
  return {};
}

Status SectorAllocator::open_for_moves(const ZoneSource& targets) {
  if (targets) {
    while (const std::optional<BasicBlock> zone = targets()) {
      if (TRY(try_open(moves_, *zone))) return {};
    }
  } else if (blocks_for_moves() != 0) {
    open_fresh(moves_, TRY(regime_.claim(AllocationPriority::kData)));
    return {};
  }
  return sphere::store_is_full();
}

void SectorAllocator::open_fresh(OpenZone& open, BasicBlock claimed) {
  open = {claimed, whole_zone_};
  reserve(claimed, whole_zone_);
  new_zones_.insert(claimed);
  zone_sectors_ += zone_size_;
  free_sectors_ += zone_size_;
}

Result<bool> SectorAllocator::try_open(OpenZone& open, BasicBlock zone) {
  if (is_off_limits(zone)) return false;
  const SectorSet free = free_in(zone);
  if (free.empty()) return false;
  // The zone may have holes. If the host has no space to fill them, another zone may have none.
  const Status backed = regime_.allocate(zone);
  if (backed.failed_with(Fault::kNoSpace)) return false;
  TRY(backed);
  open = {zone, free};
  reserve(zone, free);
  return true;
}

Result<bool> SectorAllocator::open_emptiest(bool search_all) {
  // The first lap may start halfway, so only the end of the second shows that all were seen.
  for (int laps_ended = 0, searches = 0; free_sectors_ > 0; ++searches) {
    while (!candidates_.empty()) {
      const BasicBlock zone = candidates_.back();
      candidates_.pop_back();
      if (TRY(try_open(writes_, zone))) return true;
    }
    if (search_all ? laps_ended == 2 : searches == 2) break;
    find_candidates();
    if (search_cursor_ == 0) ++laps_ended;
  }
  return false;
}

void SectorAllocator::find_candidates() {
  std::vector<std::pair<uint32_t, BasicBlock>> found;  // By sectors in use, then by position.
  search_cursor_ = directory_.scan_readable(
      search_cursor_, kGroupsPerSearch, damage_, [&](BasicBlock zone, const ZoneRecord& record) {
        const auto reserved = reserved_.find(zone);
        const uint32_t used =
            (reserved != reserved_.end() ? record.live | reserved->second : record.live).size();
        if (used < zone_size_ && !is_off_limits(zone)) found.emplace_back(used, zone);
      });
  const size_t count = std::min(kMaxCandidates, sphere::divide_up(found.size(), 8));
  std::ranges::partial_sort(found, found.begin() + static_cast<ptrdiff_t>(count));
  for (size_t i = count; i-- > 0;) candidates_.push_back(found[i].second);
}

}  // namespace logstor
