// Checks that a device is blank, so that a store can take it without overwriting anyone's data, and
// makes a device blank again. The functions take no lock; the caller should have locked the device
// with Device::lock().
#pragma once

#include "store/base/units.h"
#include "store/device/device.h"

namespace sphere {

// How much of the start of a device must be zero. It covers the signatures of filesystems and
// partition tables.
constexpr uint64_t kBlankPrefix = kMiB;

// Returns whether the first kBlankPrefix bytes of the device, or all of a smaller one, are zero. A
// regular file must also be no longer than kBlankPrefix, and a whole number of sectors long. Fails
// with the device's error if it cannot be read.
Result<bool> is_blank(Device& device);
// Truncates a regular file to nothing, or zeroes the first kBlankPrefix bytes of any other device.
// The rest of such a device keeps its data. Errors are ignored.
void make_blank(Device& device);

}  // namespace sphere
