// Adds the snapshot that a stream describes. It builds it in a scratch image, and one history makes
// that a snapshot once the whole stream has proved sound. So no failure or crash leaves a trace,
// and no image of the store changes. Thread-safe; the caller holds no lock of the core.
#pragma once

#include "core/backup/stream/stream.h"

namespace logstor {

class Runtime;

struct Received {
  VersionId number;
  bool is_new;  // Or else the store had this very snapshot already.
  StreamSummary stream;
};

// `label` replaces the stream's, and an empty one drops it.
Result<Received> receive(Runtime& runtime, const ByteSource& source,
                         const std::optional<std::string>& label = {},
                         const Progress& progress = {});

}  // namespace logstor
