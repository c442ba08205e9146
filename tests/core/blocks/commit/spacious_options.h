// The store options that the tests of overlapping commits share.
#pragma once

#include "tests/support/engine_rig.h"

namespace logstor::test {

// The log is large enough for several volumes to share a transaction.
inline sphere::StoreOptions spacious_options() {
  sphere::StoreOptions options = small_options(16 * kMiB);
  options.log_size = 16 * kMiB;
  options.cache_size = 4 * kMiB;
  return options;
}

}  // namespace logstor::test
