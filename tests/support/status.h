// The JSON of `logstorfs status`, for tests that work on a Runtime.
#pragma once

#include "cli/requests/status.h"

namespace logstor::test {

inline Result<Json> report_status(Runtime& runtime, bool thorough = false,
                                  const Progress& progress = {}) {
  Engine engine(runtime);
  return logstor::report_status(engine, thorough, progress);
}

}  // namespace logstor::test
