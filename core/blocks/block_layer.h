// The parts that store data blocks, built once for an open store. Images and namespaces are both
// built on this layer.
//
// The struct only constructs and owns the parts, and has no state or lock of its own. Each part
// states its own locking and failures. The store must outlive it.
#pragma once

#include "core/base/damage_tracker.h"
#include "core/blocks/commit/reclaimer.h"

namespace logstor {

struct BlockLayer {
  // `record` is the catalog's record, as read when the store was opened. `zone_count` is the number
  // of zones (runs of data sectors) in the store.
  BlockLayer(sphere::Store& open_store, const Catalog& open_catalog, const CatalogRecord& record,
             uint64_t zone_count)
      : store(open_store),
        catalog(open_catalog),
        zones(store, catalog, record, zone_count, damage) {}

  sphere::Store& store;
  const Catalog catalog;
  DamageTracker damage;
  Zones zones;
  BlockIo io{store.zones(), store.features()};
  const CommitCost cost{store.log_costs(), zones.directory()};
  CommitCoordinator commits{store, io, zones, cost};
  Reclaimer reclaimer{store, commits, zones, damage};
};

}  // namespace logstor
