// The one implementation of each command, for a mounted store and an unmounted one alike. Requests
// and results are JSON, so that they can cross the daemon's control socket.
//
// Thread-safe, and no lock is needed. A malformed request fails with kInvalid, and an unknown
// command with kUnsupported. Errors from the Engine, the streams and the progress callback are
// passed on.
//
// In the requests below, a key marked with ? is optional, and every other key is required. "image"
// defaults to "disk.img". [BYTE, ...] is a path or a name as an array of byte values from 1 to 255,
// because a JSON string can hold only UTF-8. BYTES is a number of bytes.
//
//   {"command": "status", "thorough"?: BOOL}
//   {"command": "rates"}
//   {"command": "snapshot-create", "label"?: TEXT, "image"?: NAME}
//   {"command": "snapshot-mark-frozen", "snapshot": NAME}
//   {"command": "snapshot-list"}
//   {"command": "snapshot-delete", "snapshots": [NAME, ...]}
//   {"command": "snapshot-prune", "dry_run": BOOL, "keep_last": COUNT, "keep_hourly": COUNT,
//    "keep_daily": COUNT, "keep_weekly": COUNT, "keep_monthly": COUNT}
//   {"command": "rollback", "snapshot": NAME, "discard": BOOL, "image"?: NAME}
//   {"command": "clone-create", "snapshot": NAME, "name": NAME}
//   {"command": "clone-list"}
//   {"command": "clone-delete", "name": NAME}
//   {"command": "diff", "from": NAME, "to": NAME, "json": BOOL}                       writes `out`
//   {"command": "send", "snapshot": NAME, "from"?: NAME, "format": "native" | "rbd",
//    "from_name"?: TEXT}                                                              writes `out`
//   {"command": "receive", "label"?: TEXT, "base"?: NAME}                             reads `in`
//   {"command": "compact"}
//   {"command": "objects-import", "folder": [BYTE, ...], "namespace": [BYTE, ...]}
//   {"command": "gc", "mode": "full" | "mark-only" | "sweep-only" | "dry-run"}
//   {"command": "scrub", "rate": BYTES}                               per second; zero is no limit
//   {"command": "segment-add", "path": [BYTE, ...], "size"?: BYTES}
//   {"command": "segment-remove", "id": NUMBER}
//   {"command": "upgrade"}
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
// Whether a request reads `Streams::in`, writes `Streams::out`, or does neither.
enum class Flow { kNone, kIn, kOut };

// What a caller has to know about a request in order to run it.
struct RequestTraits {
  bool only_reads = false;  // A store that is open read-only is enough.
  Flow flow = Flow::kNone;
  bool counts_bytes = false;  // Its progress is in bytes, not in things.
  // The request can run out of space while ordinary writes still fit. So run_command() does not
  // take its kNoSpace as a sign that the store is full.
  bool needs_much_space = false;
};
// `request` must be well formed, or this may throw Json::exception.
RequestTraits traits_of(const Json& request);
// Some requests fail with kBusy while an image is open. For such a request, returns the prefix of
// those images' paths in the mounted tree, such as "snapshots/". Returns nullopt for other
// requests. `request` must be well formed.
std::optional<std::string> images_to_close(const Json& request);

// Returns a writable image's path in the mounted tree. `name` is "disk.img", or a clone's name,
// file name or path. Does not check that the image exists.
std::string path_of_image(std::string_view name);

Json describe(const DamageList& list);
Json describe(const StreamSummary& stream);

}  // namespace logstor
