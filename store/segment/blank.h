// Tells whether a device may be given to a store, and makes one so again.
#pragma once

#include "store/base/units.h"
#include "store/device/device.h"

namespace sphere {

constexpr uint64_t kBlankPrefix = kMiB;  // Covers the signatures of filesystems and partitions.

Result<bool> is_blank(Device& device);
// As far as the device lets it.
void make_blank(Device& device);

}  // namespace sphere
