// Sizes, space, health and counters of an open store. Thread-safe.
#pragma once

#include <nlohmann/json_fwd.hpp>

#include "core/maintenance/monitor/space.h"

namespace logstor {

nlohmann::ordered_json describe(const NamespaceInfo& space);
// It leaves out what it cannot read, and then calls the store damaged.
// Only if `thorough` does it measure what snapshots hold.
Result<nlohmann::ordered_json> report_status(Engine& engine, bool thorough = false,
                                             const Progress& progress = {});
// The part of that which reads nothing from the store.
nlohmann::ordered_json report_rates(Engine& engine);

}  // namespace logstor
