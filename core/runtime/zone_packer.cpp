#include "core/runtime/zone_packer.h"

#include <absl/cleanup/cleanup.h>

#include <queue>

#include "core/blocks/zone/zone_search.h"
#include "core/runtime/move/drain.h"
#include "core/runtime/runtime.h"

namespace logstor {
namespace {

// The free sectors of the two open zones cannot be filled.
constexpr uint64_t kZonesOfSlack = 2;
// Each attempt scans all maps, so it frees enough to be worth that.
constexpr uint64_t kLeastZonesPerPacking = 4;
constexpr int kMostPackingAttempts = 3;

}  // namespace

bool ZonePacker::can_pack() const {
  const uint64_t zone_size = runtime_.store().zones().geometry().sectors_per_block();
  const uint64_t free = runtime_.zones().allocator().usage().free_sectors;
  const uint64_t futile = futile_with_.load();
  return free >= (kZonesOfSlack + 1) * zone_size &&
         std::max(free, futile) - std::min(free, futile) >= zone_size;
}

Result<bool> ZonePacker::pack(const Progress& progress) {
  const sphere::NoFailScope no_fail;
  const uint64_t successes = successes_.load();
  const std::lock_guard lock(mutex_);
  if (successes_.load() != successes) return true;
  if (!can_pack()) return false;
  is_packing_.store(true);
  const absl::Cleanup ended = [this] { is_packing_.store(false); };
  for (int attempt = 0; attempt < kMostPackingAttempts; ++attempt) {
    const ZoneSet zones = choose_zones();
    if (zones.empty()) {
      stuck_.clear();  // What kept them from being emptied may be gone by the next time.
      break;
    }
    if (!TRY(drain(zones, progress))) continue;
    successes_.fetch_add(1);
    futile_with_.store(0);
    return true;
  }
  futile_with_.store(runtime_.zones().allocator().usage().free_sectors);
  return false;
}

bool ZonePacker::wait() {
  if (!is_packing_.load()) return false;
  const std::lock_guard has_ended(mutex_);
  return true;
}

ZonePacker::ZoneSet ZonePacker::choose_zones() const {
  const sphere::ZoneRegime& regime = runtime_.store().zones();
  const uint64_t zone_size = regime.geometry().sectors_per_block();
  const uint64_t gaps = runtime_.zones().allocator().usage().free_sectors / zone_size;
  const uint64_t count = std::min(std::max(kLeastZonesPerPacking, regime.blocks().total() / 100),
                                  gaps - std::min(gaps, kZonesOfSlack));
  std::priority_queue<std::pair<uint32_t, BasicBlock>> emptiest;  // The fullest of them on top.
  const WriteLock lock = runtime_.commits().lock_for_write();
  runtime_.zones().directory().scan_readable(
      0, kTreeKeys, runtime_.blocks().damage, [&](BasicBlock zone, const ZoneRecord& record) {
        if (record.live.size() == zone_size || stuck_.contains(zone)) return;
        emptiest.emplace(record.live.size(), zone);
        if (emptiest.size() > count) emptiest.pop();
      });
  ZoneSet zones;
  for (; !emptiest.empty(); emptiest.pop()) zones.insert(emptiest.top().second);
  return zones;
}

Result<bool> ZonePacker::drain(const ZoneSet& zones, const Progress& progress) {
  SectorAllocator& allocator = runtime_.zones().allocator();
  allocator.keep_out_of(zones);
  Status drained = move_out_of(zones, progress);
  for (const BasicBlock zone : zones) allocator.note_empty(zone);  // It checks which ones are.
  if (drained || drained.failed_with(Fault::kNoSpace)) {
    drained = runtime_.reclaimer().remove_all_empty_zones();
  }
  allocator.keep_out_of({});
  TRY(drained);

  bool has_freed = false;
  const WriteLock lock = runtime_.commits().lock_when_idle();
  for (const BasicBlock zone : zones) {
    const Result<ZoneRecord> record = runtime_.zones().directory().read(zone);
    if (record && !record->exists()) {
      has_freed = true;
    } else {
      stuck_.insert(zone);
    }
  }
  return has_freed;
}

Status ZonePacker::move_out_of(const ZoneSet& zones, const Progress& progress) {
  TRY(runtime_.flush());  // The scan sees only what is committed.
  const std::unique_ptr<Mover> mover =
      TRY(Mover::open(runtime_.map_owners(), Zones::WatcherRole::kPacking));
  const uint32_t zone_size = runtime_.store().zones().geometry().sectors_per_block();
  ZoneSearch search(runtime_.zones().directory(), runtime_.blocks().damage);
  const auto has_gaps = [&](BasicBlock /*zone*/, const ZoneRecord& record) {
    return record.live.size() < zone_size;
  };
  return drain_zones(
      *mover, [&](BasicBlock zone) { return zones.contains(zone); },
      [&] { return search.next(has_gaps); },
      [&] { return report(progress, "packing zones", 0, 0); });
}

}  // namespace logstor
