// Parses the -o options of a mount. The parser keeps no state and needs no lock.
#pragma once

#include <optional>
#include <string>
#include <vector>

#include "core/base/vocabulary.h"

namespace logstor::mounted {

constexpr unsigned kMostWaitSeconds = 86400;

struct MountOptions {
  bool read_only = false;
  std::optional<unsigned> wait_seconds;  // wait=SECONDS: how long to wait for the store's lock.
  std::vector<std::string> for_libfuse;  // Options to pass on unchanged, such as allow_other.
};

// Each element of `lists` is the comma-separated argument of one -o. The last of "ro" and "rw"
// wins. Options that fstab and mount(8) add for their own use are ignored. Fails with kInvalid on
// an unknown option or a bad value.
Result<MountOptions> parse_mount_options(const std::vector<std::string>& lists);

}  // namespace logstor::mounted
