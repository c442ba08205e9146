// Converts the engine's errors to errno values for FUSE replies. No other code picks the errno of
// an Error. Both functions are thread-safe and cannot fail.
#pragma once

#include "core/base/vocabulary.h"

namespace logstor::mounted {

// Uses the error's Refusal if it has one, and otherwise its Fault. kIo, kDamaged and kLogFull all
// become EIO.
int to_errno(const Error& error);
// Logs the message of an error that becomes EIO, since the errno does not tell the cause. Ignores
// other errors. Logs at most one line a second, because a bad device fails every request.
void log_sparingly(const Error& error);

}  // namespace logstor::mounted
