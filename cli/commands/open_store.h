// Opens the store that a config file describes, on this machine's files or on Ceph.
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

struct OpenStore {
  std::unique_ptr<sphere::Host> host;
  std::unique_ptr<Engine> engine;
};

struct OpeningOptions {
  bool takeover = false;  // Without it, only a daemon that writes fences a host that is silent.
  std::optional<unsigned> wait_seconds{};  // For a store that is in use.
  // The legacy_memory_limit() that a daemon has to stay clear of.
  std::optional<uint64_t> memory_limit{};
};

// `config` is a real path. Refuses a store that is mounted, and waits a while for one that is
// being unmounted. A config that says readonly overrides the purpose.
Result<OpenStore> open_store(const std::string& config, Purpose purpose,
                             const OpeningOptions& opening = {});
// What that reads and checks before it opens anything.
Result<Config> load_unmounted_config(const std::string& config);

}  // namespace logstor::cli
