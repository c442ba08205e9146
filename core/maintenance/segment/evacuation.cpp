#include "core/maintenance/segment/evacuation.h"

#include <thread>

#include "core/base/sizes.h"
#include "core/blocks/zone/zone_search.h"
#include "core/maintenance/monitor/space.h"
#include "core/runtime/move/drain.h"
#include "core/runtime/runtime.h"
#include "store/membership/evacuation.h"

namespace logstor {
namespace {

// A round can miss sectors that a concurrent snapshot or commit moved behind its scan. So one round
// without progress does not prove that the evacuation is stuck.
constexpr int kMostIdleRounds = 4;

class SegmentDrain {
 public:
  SegmentDrain(Runtime& runtime, sphere::SegmentId id, Mover& mover, sphere::Evacuation& evacuation,
               const Progress& progress)
      : runtime_(runtime),
        allocator_(runtime.zones().allocator()),
        geometry_(runtime.store().zones().geometry()),
        id_(id),
        mover_(mover),
        evacuation_(evacuation),
        progress_(progress) {}

  Status run() {
    allocator_.close_draining_zones();
    TRY(runtime_.flush());
    TRY(runtime_.reclaimer().finish(progress_));
    const Survey first = TRY(survey());
    TRY(check_space(first));
    total_ = first.live_sectors;
    for (int idle = 0; evacuation_.blocks_left() != 0;) {
      const auto before = std::pair(evacuation_.blocks_left(), mover_.tally().moved);
      TRY(round());
      if (std::pair(evacuation_.blocks_left(), mover_.tally().moved) != before) continue;
      if (++idle == kMostIdleRounds) return why_stuck();
      std::this_thread::sleep_for(std::chrono::milliseconds(50));
    }
    while (TRY(remove_some_zone_groups())) {
    }
    return {};
  }

 private:
  struct Survey {
    uint64_t zones = 0;
    uint64_t live_sectors = 0;
    uint64_t free_elsewhere = 0;
  };

  // Removes a few of the segment's groups from the zone directory, now that it has no zones.
  // Returns false if none was left.
  Result<bool> remove_some_zone_groups() {
    constexpr uint64_t kGroups = 16;
    uint64_t removed = 0;
    const auto remove = [&](History& history) -> Status {
      TRY(evacuation_.check());
      removed = TRY(runtime_.zones().directory().remove_groups(history, id_, kGroups));
      // The allocator may be reading a group. The collector frees none until the history ends.
      allocator_.wait_for_reads();
      return {};
    };
    const uint64_t log_cost = kGroups * runtime_.store().log_costs().write(sizeof(Reference), 0, 1);
    TRY(runtime_.commits().edit_without_maps(log_cost, remove));
    return removed != 0;
  }

  Status check_cancelled(std::string_view stage) const {
    TRY(evacuation_.check());
    const uint64_t moved = std::min(mover_.tally().moved, total_);
    return report(progress_, stage, moved * kBlockSize, total_ * kBlockSize);
  }

  Result<Survey> survey() const {
    Survey found;
    TRY(runtime_.zones().directory().scan(
        0, kTreeKeys, [&](BasicBlock zone, const ZoneRecord& record) {
          if (segment_of(zone) != id_) {
            found.free_elsewhere += geometry_.sectors_per_block() - record.live.size();
            return;
          }
          ++found.zones;
          found.live_sectors += record.live.size();
          if (record.live.empty()) allocator_.note_empty(zone);
        }));
    return found;
  }

  Status check_space(const Survey& found) const {
    TRY(evacuation_.check());
    const uint64_t block_size = geometry_.block_size();
    const uint64_t left = evacuation_.blocks_left();
    if (left == 0) return {};
    const uint64_t data = found.live_sectors * kBlockSize;
    // Each new zone has an inverse map, which is kept twice, in partitions that are never full.
    const uint64_t metadata = (left - std::min(left, found.zones)) * block_size + data / 128;
    const uint64_t fresh = std::min(allocator_.space_for_moves().fresh_zones * block_size,
                                    space_on_hosts(runtime_.store(), id_));
    // Metadata takes whole basic blocks. Data can also fill the gaps in zones.
    const uint64_t available = fresh + std::min(data, found.free_elsewhere * kBlockSize);
    if (data + metadata <= available) return {};
    return fail(
        Fault::kNoSpace,
        "segment {} holds {}, and the others have room for {} of it; add a segment, discard "
        "data or delete a snapshot first",
        raw(id_), describe_size(data + metadata), describe_size(available));
  }

  // Metadata goes first, while there are whole basic blocks for it.
  Status round() {
    TRY(move_metadata());
    TRY(runtime_.flush());
    if (TRY(survey()).live_sectors != 0) {
      Status moved = move_data({});
      if (moved.failed_with(Fault::kNoSpace)) moved = move_data_into_gaps();
      TRY(moved);
    }
    TRY(runtime_.reclaimer().finish(progress_));
    return evacuation_.check();
  }

  Status move_metadata() {
    sphere::Collector& collector = runtime_.store().collector();
    for (const sphere::PartitionId partition : TRY(evacuation_.partitions_left())) {
      TRY(check_cancelled("moving metadata"));
      if (TRY(collector.move(partition))) continue;
      // The collector cannot move a partition that a history is using, so keep new ones from
      // starting. This is only the second try, because commits wait meanwhile.
      const WriteLock lock = runtime_.commits().lock_when_idle();
      TRY(collector.move(partition));
    }
    return evacuation_.move_tables_and_spares();
  }

  Status move_data(const SectorAllocator::ZoneSource& targets) {
    return drain_zones(
        mover_, [this](BasicBlock zone) { return segment_of(zone) == id_; }, targets,
        [this] { return check_cancelled("moving data"); });
  }

  // Fills the free sectors of existing zones. The allocator skips the zones of this segment.
  Status move_data_into_gaps() {
    ZoneSearch zones(runtime_.zones().directory(), runtime_.blocks().damage);
    return move_data([&] {
      return zones.next([&](BasicBlock /*zone*/, const ZoneRecord& record) {
        return record.live.size() < geometry_.sectors_per_block();
      });
    });
  }

  Failure why_stuck() const {
    if (runtime_.blocks().damage.damaged_reads() != damaged_reads_) {
      return fail(Fault::kDamaged,
                  "damage keeps some blocks in segment {}, and all else has been moved; overwrite "
                  "or delete "
                  "what `logstorfs scrub` lists, and try again",
                  raw(id_));
    }
    if (const auto catalog = runtime_.catalog().read(); catalog && catalog->leaky_versions != 0) {
      return fail(Fault::kDamaged,
                  "segment {} may hold deleted data that damage kept from being freed; run "
                  "`logstorfs-fsck -y`, and try again",
                  raw(id_));
    }
    if (mover_.tally().met_overshared_leaf) {
      return fail(Fault::kLogFull,
                  "segment {} has blocks that more snapshots share than one commit can follow; "
                  "raise the log's size or delete snapshots, and try again",
                  raw(id_));
    }
    return fail(Fault::kBusy, "an import is still using segment {}; try again after it", raw(id_));
  }

  Runtime& runtime_;
  SectorAllocator& allocator_;
  const sphere::Geometry& geometry_;
  const sphere::SegmentId id_;
  Mover& mover_;
  sphere::Evacuation& evacuation_;
  const Progress& progress_;
  const uint64_t damaged_reads_ = runtime_.blocks().damage.damaged_reads();  // At the start.
  uint64_t total_ = 0;                                                       // Sectors.
};

}  // namespace

Result<uint64_t> evacuate(Runtime& runtime, sphere::SegmentId id,
                          const sphere::Membership::Recorder& record, const Progress& progress) {
  TRY(runtime.store().check_writable());
  const std::unique_ptr<Mover> mover = TRY(Mover::open(runtime.map_owners()));
  const std::unique_ptr<sphere::Evacuation> evacuation =
      TRY(sphere::Evacuation::begin(runtime.store().membership(), id));
  TRY(SegmentDrain(runtime, id, *mover, *evacuation, progress).run());
  TRY(evacuation->finish(record));
  return mover->tally().moved * kBlockSize;
}

}  // namespace logstor
