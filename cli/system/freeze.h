// Freezes the filesystems that are mounted from an image.
//
// A freeze outlives whoever asked for it. So a second process, in a session of its own, freezes
// them and thaws them as soon as this one is done or dead, and this one thaws them if that one
// dies.
#pragma once

#include "cli/system/mounts.h"

namespace logstor::cli {

// Runs `action` while they are frozen, and returns how many there were. Fails without running it if
// one cannot be frozen. `image` is a real path. The process must have only one thread.
Result<size_t> while_frozen(const std::string& image, const std::function<void()>& action);

}  // namespace logstor::cli
