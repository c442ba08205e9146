// Empties some zones (groups of data sectors), by moving their live sectors elsewhere. The inverse
// maps do not say which image or file owns a sector, so this scans all forward maps once.
#pragma once

#include "core/maintenance/compact/mover.h"

namespace logstor {

// Moves every mapped sector whose zone passes `drains`, which runs under the commit lock. A sector
// that is written or inherited meanwhile may be missed. `targets`, `check_cancelled` and the errors
// are those of Mover::run(). The caller holds no lock of the core, except perhaps a volume's write
// lock.
Status drain_zones(Runtime& runtime, Mover& mover, absl::FunctionRef<bool(BasicBlock)> drains,
                   const SectorAllocator::ZoneSource& targets,
                   absl::FunctionRef<Status()> check_cancelled);

}  // namespace logstor
