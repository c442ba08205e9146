// The one implementation of each command, for a mounted store and an unmounted one alike. Requests
// and results are JSON, so that they can cross a socket. Thread-safe.
//
//   {"command": "status", "thorough": BOOL}                             that is optional
//   {"command": "rates"}
//   {"command": "snapshot-create", "label": TEXT, "image": NAME}        both are optional
//   {"command": "snapshot-mark-frozen", "snapshot": NAME}
//   {"command": "snapshot-list"}
//   {"command": "snapshot-delete", "snapshots": [NAME, ...]}
//   {"command": "snapshot-prune", "dry_run": BOOL, "keep_last": COUNT, ...}
//   {"command": "rollback", "snapshot": NAME, "discard": BOOL, "image": NAME}
//   {"command": "clone-create", "snapshot": NAME, "name": NAME}
//   {"command": "clone-list"}
//   {"command": "clone-delete", "name": NAME}
//   {"command": "diff", "from": NAME, "to": NAME, "json": BOOL}         writes `out`
//   {"command": "send", "snapshot": NAME, "from": NAME, "format": NAME} writes `out`
//   {"command": "receive", "label": TEXT}                               reads `in`
//   {"command": "compact"}
//   {"command": "objects-import", "folder": [BYTE, ...], "namespace": [BYTE, ...]}
//   {"command": "gc", "mode": "full" | "mark-only" | "sweep-only" | "dry-run"}
//   {"command": "scrub", "rate": BYTES}                a second; zero is no limit
//   {"command": "segment-add", "path": [BYTE, ...], "size": BYTES}      the size is optional
//   {"command": "segment-remove", "id": NUMBER}
#pragma once

#include <nlohmann/json.hpp>

#include "core/backup/stream/stream.h"

namespace logstor {

class DamageList;
class Engine;
using Json = nlohmann::ordered_json;

struct Streams {
  ByteSource in{};
  ByteSink out{};
};

Result<Json> run_command(Engine& engine, const Json& request, const Progress& progress,
                         const Streams& streams = {});
// Whether a read-only session is enough for the request.
bool only_reads(const Json& request);

Json describe(const DamageList& list);
Json describe(const StreamSummary& stream);

}  // namespace logstor
