// The one implementation of each command, for a mounted store and an unmounted one alike. Requests
// and results are JSON, so that they can cross a socket. Thread-safe.
//
//   {"command": "status"}
//   {"command": "snapshot-create", "label": TEXT}     the label is optional
//   {"command": "snapshot-list"}
//   {"command": "snapshot-delete", "snapshots": [NAME, ...]}
//   {"command": "rollback", "snapshot": NAME, "discard": BOOL}
//   {"command": "objects-import", "folder": [BYTE, ...], "namespace": [BYTE, ...]}
//   {"command": "gc", "mode": "full" | "mark-only" | "sweep-only" | "dry-run"}
//   {"command": "scrub", "rate": BYTES}                a second; zero is no limit
#pragma once

#include <nlohmann/json.hpp>

#include "core/base/vocabulary.h"

namespace logstor {

class DamageList;
class Engine;
using Json = nlohmann::ordered_json;

Result<Json> run_command(Engine& engine, const Json& request, const Progress& progress);
// Whether a read-only session is enough for the request.
bool only_reads(const Json& request);

Json describe(const DamageList& list);

}  // namespace logstor
