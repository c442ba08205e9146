// Bytes from and to a file descriptor, which stays the caller's. While one has nothing to give or
// no room, it calls `while_waiting` a few times a second, and a failure of that ends the wait.
#pragma once

#include "core/backup/stream/stream.h"

namespace logstor {

using Waiting = std::function<Status()>;

ByteSource source_of(int descriptor, std::string name, Waiting while_waiting = {});
ByteSink sink_of(int descriptor, std::string name, Waiting while_waiting = {});

}  // namespace logstor
