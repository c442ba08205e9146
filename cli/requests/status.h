// Turns the Engine's status into the JSON of `logstorfs status`. Thread-safe.
#pragma once

#include "cli/requests/commands.h"
#include "core/engine.h"

namespace logstor {

Json describe(const NamespaceInfo& space);

// A figure that damage has made unreadable is null. Only a `thorough` report has `held_bytes`.
// Fails only if `progress` does.
Result<Json> report_status(Engine& engine, bool thorough = false, const Progress& progress = {});
// Returns the running totals of the counters (not yet rates) and the free space, for `status
// --watch`. This reads nothing from the disk.
Json report_rates(Engine& engine);

}  // namespace logstor
