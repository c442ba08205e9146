#include "core/maintenance/compact/drain.h"

#include "core/maintenance/compact/map_scan.h"

namespace logstor {

Status drain_zones(Runtime& runtime, Mover& mover, absl::FunctionRef<bool(BasicBlock)> drains,
                   const SectorAllocator::ZoneSource& targets,
                   absl::FunctionRef<Status()> check_cancelled) {
  const sphere::Geometry& geometry = runtime.store().zones().geometry();
  for (MapScan maps(runtime, geometry.sectors_per_block());;) {
    TRY(check_cancelled());
    {
      const WriteLock lock = runtime.commits().lock_for_write();
      const std::optional<ScanBatch> scanned = TRY(maps.next(lock));
      if (!scanned) break;
      for (const Mapping& mapping : scanned->mappings) {
        if (drains(geometry.block_of(mapping.entry.sector())))
          mover.add(lock, scanned->file, mapping);
      }
    }
    if (mover.size() >= Mover::kFullBatch) TRY(mover.run(targets, check_cancelled));
  }
  return mover.size() != 0 ? mover.run(targets, check_cancelled) : Status();
}

}  // namespace logstor
