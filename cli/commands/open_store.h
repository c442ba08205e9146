// Opens the store that a config file describes, on this machine's files or on Ceph, for a command
// or for the daemon. The caller needs no lock. The open store is locked against other processes
// until its Engine is destroyed.
#pragma once

#include "core/config/config.h"
#include "core/engine.h"

namespace logstor::cli {

enum class Purpose {
  kInspect,  // Writes nothing.
  kChange,   // One command, with no background threads.
  // A daemon, with background threads. kServeReadOnly is a read-only daemon, without them.
  kServe,
  kServeReadOnly,
};

// `engine` uses `host`, so `engine` is declared last and destroyed first.
struct OpenStore {
  std::unique_ptr<sphere::Host> host;
  std::unique_ptr<Engine> engine;
};

struct OpeningOptions {
  // Fences (cuts off from the cluster) any other host that has the store open on Ceph. Without this
  // option, a host is fenced only if it has stopped responding, and only by a writable daemon.
  bool takeover = false;
  // How long to wait for the lock of a store that is in use. Unset means 10 seconds.
  std::optional<unsigned> wait_seconds{};
  // The daemon's legacy_memory_limit(), if it has one. The store then uses direct I/O and a smaller
  // cache, to stay below that limit.
  std::optional<uint64_t> memory_limit{};
};

// Opens the store. `config` is a real path (absolute, with no symbolic links). If the config sets
// `readonly`, the store is opened read-only whatever `purpose` is. If the store is locked, as it is
// just after an unmount, this waits for up to `opening.wait_seconds`. Fails as
// load_unmounted_config() and Engine::open() do.
Result<OpenStore> open_store(const std::string& config, Purpose purpose,
                             const OpeningOptions& opening = {});
// Loads the config without opening the store. Fails with kBusy if the store is mounted, and with
// kNotFound if none of the store's files exists. Errors from load_config() are passed on.
Result<Config> load_unmounted_config(const std::string& config);

}  // namespace logstor::cli
