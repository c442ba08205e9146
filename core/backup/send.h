// Writes a snapshot as a stream. It changes nothing, and keeps no state between streams: any two
// snapshots make an incremental one. Thread-safe; the caller holds no lock of the core.
#pragma once

#include "core/backup/stream/stream.h"

namespace logstor {

class Runtime;

struct SendRequest {
  VersionId snapshot;
  VersionId base = kNoVersion;
  StreamFormat format = StreamFormat::kNative;
};

// Neither snapshot can be deleted meanwhile. After a failure, the stream lacks its end.
Status send(Runtime& runtime, const SendRequest& request, const ByteSink& sink,
            const Progress& progress = {});

}  // namespace logstor
