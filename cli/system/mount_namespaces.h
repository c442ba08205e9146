// Visits the mount namespaces of the machine's processes. A filesystem stays mounted for as long as
// any namespace has a copy of its mount, as each container and each sandboxed service may have.
#pragma once

#include "cli/system/mounts.h"

namespace logstor::cli {

// Calls `visit` with the mount table of this process's namespace. Then enters every other namespace
// that it may, which takes root, and calls `visit` there. Returns in the namespace in which it
// began, and may have changed the working directory to "/". The process must have only one thread.
void in_each_mount_namespace(const std::function<void(const std::vector<MountEntry>&)>& visit);

}  // namespace logstor::cli
