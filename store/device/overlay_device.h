// Keeps writes in memory over a device that is never written. A read-only session recovers into
// it, and so sees what the log holds.
#pragma once

#include <memory>

#include "store/device/device.h"

namespace sphere {

std::unique_ptr<Device> overlay(std::unique_ptr<Device> base);

}  // namespace sphere
