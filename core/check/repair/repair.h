// Repairs a store in place. The store mends its heap, and the core then rebuilds all that can be
// derived from versions, nodes and forward maps. No data moves, unless two owners claim a sector.
//
// A repair that is cut short loses nothing more, and the store opens only to run it again.
#pragma once

#include "core/base/damage.h"
#include "core/base/store_types.h"
#include "store/config/options.h"
#include "store/device/device.h"

namespace logstor {

struct RepairOptions {
  // Gives up what cannot be read. Otherwise the repair fails if it meets any.
  bool salvage = false;
  // Also gives up the blocks that fail their checksums. A lost log implies it.
  bool verify_data = false;
  uint64_t disk_size = 0;  // For a disk of which nothing is left.
  Progress progress{};
  // Hears of the structures that it rebuilds or gives up.
  std::function<void(const std::string&)> on_note{};
};

// How much more room for objects a repair may need than the store has. It writes nothing.
Result<uint64_t> space_lacking_for_repair(sphere::Store& store, Pid namespaces,
                                          const Progress& progress);

// Each loss is added before the change that would hide it from another run.
Status repair(sphere::Host& host, const sphere::StoreOptions& store, const RepairOptions& options,
              DamageList& losses);

}  // namespace logstor
