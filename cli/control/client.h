// Reaches the daemon behind a mount.
#pragma once

#include "cli/control/channel.h"
#include "cli/system/mounts.h"

namespace logstor::cli {

// Fails with kNotFound if no daemon of the mount's owner listens.
Result<Channel> connect_to(const Mount& mount);
Result<Json> ask(const Mount& mount, const Json& request, const Progress& progress = {});

// Where the store of this config is mounted, if its daemon is alive. `config` is a real path.
std::optional<Mount> live_mount_of(const std::string& config);

}  // namespace logstor::cli
