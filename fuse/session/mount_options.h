// The -o options of a mount.
#pragma once

#include <string>
#include <vector>

#include "core/base/vocabulary.h"

namespace logstor::mounted {

struct MountOptions {
  bool read_only = false;
  std::vector<std::string> for_libfuse;
};

// Takes comma-separated lists. Drops what fstab and mount(8) add for their own use.
Result<MountOptions> parse_mount_options(const std::vector<std::string>& lists);

}  // namespace logstor::mounted
