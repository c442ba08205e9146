// Opens the store that a config file describes, on this machine's files or on Ceph, for a command
// or for the daemon. The caller needs no lock. The open store is locked against other processes
// until its Engine is destroyed.
#pragma once

#include "core/config/config.h"
#include "core/engine.h"

namespace logstor::cli {

enum class Purpose {
  kInspect,        // Writes nothing.
  kChange,         // One command, with no background threads.
  kServe,          // A daemon, with background threads.
  kServeReadOnly,  // A read-only daemon, with no background threads.
};

// `engine` uses `host`, so `engine` is declared last and destroyed first.
struct OpenStore {
  Config config;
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
  // cache, to stay below that limit. open_store() then also calls preallocate_memory(), so the
  // process must not have started a thread yet.
  std::optional<uint64_t> memory_limit{};
};

// Opens the store. `config` is a real path (absolute, with no symbolic links). If the config sets
// `readonly`, the store is opened read-only whatever `purpose` is. If the store is locked, as it is
// just after an unmount, this waits for up to `opening.wait_seconds`. Fails with kBusy if the store
// is mounted or stays locked, with kNotFound if none of its files exists, with kDamaged if it needs
// a repair, and with kUnsupported if it is too new. Other errors from load_config() and
// Engine::open() are passed on.
Result<OpenStore> open_store(const std::string& config, Purpose purpose,
                             const OpeningOptions& opening = {});
// Loads the config without opening the store. Fails with kBusy if the store is mounted, and with
// kNotFound if none of the store's files exists. Errors from load_config() are passed on.
Result<Config> load_unmounted_config(const std::string& config);
// If `error` says that the store's files are locked, rewrites it to say by whom, and what to do.
void name_lock_holder(Error& error, const std::string& config_path, const Config& config);

}  // namespace logstor::cli
