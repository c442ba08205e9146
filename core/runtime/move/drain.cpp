#include "core/runtime/move/drain.h"

#include "core/runtime/move/map_scan.h"

namespace logstor {

Status drain_zones(Mover& mover, absl::FunctionRef<bool(BasicBlock)> drains,
                   const SectorAllocator::ZoneSource& targets,
                   absl::FunctionRef<Status()> check_cancelled) {
  BlockLayer& blocks = mover.owners().blocks;
  const sphere::Geometry& geometry = blocks.store.zones().geometry();
  for (MapScan maps(mover.owners(), geometry.sectors_per_block());;) {
    TRY(check_cancelled());
    {
      const WriteLock lock = blocks.commits.lock_for_write();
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
