// What the subcommands of `logstorfs` do, once their arguments are parsed.
#pragma once

#include "core/command/commands.h"

namespace logstor::cli {

struct CreateArguments {
  std::string config;
  std::optional<std::string> size;
  std::optional<std::string> capacity;
};
Status create(const CreateArguments& arguments);

struct MountArguments {
  std::string config;
  std::string folder;
  bool foreground = false;
  std::vector<std::string> options;
};
// In the background this forks, and returns in both processes: in the parent once the tree is
// usable, and in the daemon when it is unmounted.
Status mount(const MountArguments& arguments);

Status unmount(const std::string& folder);

// The request for `objects import`.
Result<Json> import_request(const std::string& store, const std::string& folder,
                            const std::string& name);

// Runs a request on STORE: in its daemon if it is mounted, and otherwise here.
Result<Json> run_on_store(const std::string& store, const Json& request);

}  // namespace logstor::cli
