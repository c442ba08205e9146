// Opens the store that a config file describes, on this machine's files.
#pragma once

#include "core/config/config.h"
#include "core/engine.h"

namespace logstor::cli {

enum class Purpose {
  kInspect,  // Writes nothing.
  kChange,   // One command, with no background threads.
  kServe,
  kServeReadOnly,
};

// `config` is a real path. Refuses a store that is mounted, and waits a while for one that is
// being unmounted. A config that says readonly overrides the purpose. A daemon gives the
// legacy_memory_limit() that it has to stay clear of, if any.
Result<std::unique_ptr<Engine>> open_store(const std::string& config, Purpose purpose,
                                           std::optional<uint64_t> memory_limit = {});
// What that reads and checks before it opens anything.
Result<Config> load_unmounted_config(const std::string& config);

}  // namespace logstor::cli
