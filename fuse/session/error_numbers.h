// The one place where an error becomes an errno.
#pragma once

#include "core/base/vocabulary.h"

namespace logstor::mounted {

int to_errno(const Error& error);
// Logs what EIO cannot say. A bad device fails every request, so one line a second speaks for all.
void log_sparingly(const Error& error);

}  // namespace logstor::mounted
