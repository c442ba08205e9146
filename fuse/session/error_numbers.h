// The one place where an error becomes an errno.
#pragma once

#include "core/base/vocabulary.h"

namespace logstor::mounted {

// An errno cannot say which file or sector failed, so this also logs the errors that matter.
int to_errno(const Error& error);

}  // namespace logstor::mounted
