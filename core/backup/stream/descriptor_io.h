// Wraps a file descriptor as a ByteSource or ByteSink for backup streams. The caller still owns the
// descriptor and must keep it open. The wrappers take no lock. A failed read or write is returned
// as the system error, with `name` in the message.
#pragma once

#include "core/backup/stream/stream.h"

namespace logstor {

// Called five times a second while the descriptor is not ready. If this callback fails, the read or
// write gives up with the callback's error. With an empty callback, the wait has no limit.
using Waiting = std::function<Status()>;

ByteSource source_of(int descriptor, std::string name, Waiting while_waiting = {});
ByteSink sink_of(int descriptor, std::string name, Waiting while_waiting = {});

}  // namespace logstor
