#include "core/maintenance/compact/compact.h"

#include "core/maintenance/compact/packing.h"
#include "core/maintenance/monitor/space.h"
#include "core/runtime/move/map_scan.h"
#include "core/runtime/move/mover.h"
#include "core/runtime/runtime.h"

namespace logstor {
namespace {

// Runs of this many sectors read nearly as fast as longer ones.
constexpr uint64_t kLongRun = 64;

// What one scan of the maps moves, and where to.
struct Pass {
  std::string_view stage;
  bool reorders;
  std::function<bool(BasicBlock, const ZoneRecord&)> drains;
  SectorAllocator::ZoneSource targets{};  // Fresh zones if it is unset.
};

class Compaction {
 public:
  Compaction(Runtime& runtime, Mover& mover, const Progress& progress)
      : runtime_(runtime),
        allocator_(runtime.zones().allocator()),
        geometry_(runtime.store().zones().geometry()),
        zone_size_(geometry_.sectors_per_block()),
        mover_(mover),
        progress_(progress) {}

  Result<CompactionReport> run() {
    const DamageTracker& damage = runtime_.blocks().damage;
    const uint64_t damaged_reads = damage.damaged_reads();
    TRY(runtime_.flush());
    const uint64_t before = allocator_.usage().zone_sectors;
    TRY(runtime_.reclaimer().finish(progress_));
    packed_sectors_ = allocator_.usage().zone_sectors;
    const Status arranged = arrange();
    if (arranged.failed_with(Fault::kNoSpace)) {
      TRY(pack());
    } else {
      TRY(arranged);
      TRY(runtime_.reclaimer().finish(progress_));
    }
    const uint64_t after = std::min(before, allocator_.usage().zone_sectors);
    const Mover::Tally& tally = mover_.tally();
    return CompactionReport{tally.moved * kBlockSize, (before - after) * kBlockSize,
                            arranged && !tally.met_overshared_leaf,
                            damage.damaged_reads() != damaged_reads};
  }

 private:
  // Reordering leaves new gaps in zones that the first pass has already been through. The second
  // pass drains those zones, and leaves no new gaps.
  Status arrange() {
    const auto is_thin = [&](BasicBlock zone, const ZoneRecord& record) {
      return record.live.size() < zone_size_ - zone_size_ / 8 && !allocator_.is_open(zone) &&
             allocator_.usage().free_sectors >= zone_size_;
    };
    TRY(scan({"putting blocks in order", true, is_thin}));
    return scan({"draining zones", false, is_thin});
  }

  // Moving in block order frees a part of every zone and all of none. Packing turns those gaps into
  // free basic blocks.
  Status pack() {
    allocator_.close_open_zones();
    Packing packing =
        Packing::plan(runtime_.zones().directory(), runtime_.blocks().damage, zone_size_);
    if (packing.drains_any()) {
      const Status packed = scan({"making room", false, std::bind_front(&Packing::drains, &packing),
                                  std::bind_front(&Packing::next_target, &packing)});
      if (!packed.failed_with(Fault::kNoSpace)) TRY(packed);
      allocator_.close_open_zones();
    }
    TRY(runtime_.reclaimer().finish(progress_));
    packed_sectors_ = allocator_.usage().zone_sectors;
    return {};
  }

  Status scan(const Pass& pass) {
    const uint64_t total = TRY(runtime_.catalog().read()).live_sectors;
    MapScan maps(mover_.owners(), zone_size_);
    const uint64_t shortages = runtime_.reclaimer().shortages();
    uint64_t seen = 0;
    const auto show = [&] {
      return report(progress_, pass.stage, std::min(seen, total) * kBlockSize, total * kBlockSize);
    };
    const auto move_batch = [&]() -> Status {
      const auto batch_lock = runtime_.reclaimer().lock_for_batch(shortages);
      if (batch_lock) return mover_.run(pass.targets, show);
      mover_.forget();
      return Failure(batch_lock.error());
    };
    bool has_packed = false;
    for (uint64_t limit = batch_limit(pass);;) {
      TRY(show());
      {
        const WriteLock lock = runtime_.commits().lock_for_write();
        const std::optional<ScanBatch> scanned = TRY(maps.next(lock));
        if (!scanned) break;
        const std::vector<Mapping> chosen = TRY(choose(pass, *scanned));
        if (chosen.empty() || mover_.size() + chosen.size() <= limit) {
          for (const Mapping& mapping : chosen) mover_.add(lock, scanned->file, mapping);
          seen += scanned->mappings.size();
          has_packed = false;
          continue;
        }
      }
      maps.step_back();
      if (mover_.size() != 0) {
        TRY(move_batch());
      } else if (pass.targets || std::exchange(has_packed, true)) {
        return sphere::store_is_full();
      } else {
        TRY(pack());
      }
      limit = batch_limit(pass);
    }
    return mover_.size() != 0 ? move_batch() : Status();
  }

  // A batch reserves its target sectors until it is done, so it leaves half of the free space to
  // new writes.
  uint64_t batch_limit(const Pass& pass) const {
    const uint64_t limit = std::min(Mover::kFullBatch, allocator_.usage().writable_sectors / 2);
    return pass.targets ? limit : std::min(limit, fresh_space());
  }

  // Until they are packed, the partly emptied zones are of no use to metadata or to the host. So
  // moves take only half of the free basic blocks, and half of the host's free space.
  uint64_t fresh_space() const {
    const SectorAllocator::SpaceForMoves space = allocator_.space_for_moves();
    const uint64_t left =
        std::min(space.fresh_zones, space_on_hosts(runtime_.store()) / geometry_.block_size());
    const uint64_t sectors = allocator_.usage().zone_sectors;
    const uint64_t taken = (sectors - std::min(sectors, packed_sectors_)) / zone_size_;
    return space.open_sectors + (left - std::min(left, taken)) / 2 * zone_size_;
  }

  Result<std::vector<Mapping>> choose(const Pass& pass, const ScanBatch& scanned) const {
    if (pass.reorders && scanned.is_whole && is_scattered(scanned.mappings))
      return scanned.mappings;
    std::vector<Mapping> chosen;
    std::optional<BasicBlock> last_zone;
    bool drains = false;
    for (const Mapping& mapping : scanned.mappings) {
      const BasicBlock zone = geometry_.block_of(mapping.entry.sector());
      if (std::exchange(last_zone, zone) != zone) {
        const Result<ZoneRecord> record = runtime_.zones().directory().read(zone);
        runtime_.blocks().damage.note_read(record);
        drains = record && pass.drains(zone, *record);
      }
      if (drains) chosen.push_back(mapping);
    }
    return chosen;
  }

  bool is_scattered(std::span<const Mapping> mappings) const {
    uint64_t breaks = 0;
    for (size_t i = 1; i < mappings.size(); ++i) {
      if (mappings[i].entry.sector() != mappings[i - 1].entry.sector() + 1) ++breaks;
    }
    return breaks > 1 + mappings.size() / std::min<uint64_t>(kLongRun, zone_size_);
  }

  Runtime& runtime_;
  SectorAllocator& allocator_;
  const sphere::Geometry& geometry_;
  const uint32_t zone_size_;
  Mover& mover_;
  const Progress& progress_;
  uint64_t packed_sectors_ = 0;  // The total size of the zones after the last packing.
};

}  // namespace

Result<CompactionReport> compact(Runtime& runtime, const Progress& progress) {
  TRY(runtime.store().check_writable());
  const std::unique_ptr<Mover> mover = TRY(Mover::open(runtime.map_owners()));
  return Compaction(runtime, *mover, progress).run();
}

}  // namespace logstor
