// The settings with which the core opens a store. They are plain values, and need no lock.
#pragma once

#include "core/images/schedule/retention.h"
#include "store/config/options.h"

namespace logstor {

struct EngineOptions {
  sphere::StoreOptions store;
  // Opens the store read-only, whatever `store` says. This is for commands such as `status` on a
  // store that is not mounted. They still report the state that the store would have if it were
  // opened with the options in `store`.
  bool inspecting = false;
  // How long a rollback, a deletion or a shrink waits for an image to be closed.
  std::chrono::milliseconds close_wait{2000};
  Schedule schedule{};        // For automatic snapshots.
  std::string config_path{};  // The real path of the config file, if there is one.
};

}  // namespace logstor
