// Converts the engine's errors to errno values for FUSE replies. No other code picks the errno of
// an Error. Both functions are thread-safe and cannot fail.
#pragma once

#include "core/base/vocabulary.h"

namespace logstor::mounted {

// If Error::detail is not zero, it holds a Refusal (a more specific reason, such as "directory not
// empty"), and that decides the errno. If it is zero, the error's Fault decides. kIo, kDamaged and
// kLogFull all become EIO.
int to_errno(const Error& error);
// Logs the message of an error that becomes EIO, since the errno does not tell the cause. Ignores
// other errors. Logs at most one line a second, because a bad device fails every request.
void log_sparingly(const Error& error);

}  // namespace logstor::mounted
