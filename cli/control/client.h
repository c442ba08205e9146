// Reaches the daemon behind a mount.
#pragma once

#include "cli/control/channel.h"
#include "cli/system/mounts.h"

namespace logstor::cli {

// For what a daemon answers at once, however busy its store is.
constexpr auto kAnswerTimeout = std::chrono::seconds(8);

Failure no_answer();

// Fails with kNotFound if no daemon of the mount's owner listens.
Result<Channel> connect_to(const Mount& mount);
// Waits for as long as the daemon shows signs of life. Meanwhile it repeats the last report to
// `progress`, which can so end the wait.
Result<Json> ask(const Mount& mount, const Json& request, const Progress& progress = {},
                 sphere::Descriptor pipe = {});

// Where the store of this config is mounted, if its daemon is alive. `config` is a real path.
std::optional<Mount> live_mount_of(const std::string& config);

}  // namespace logstor::cli
