// Locks the devices of one store, so that a takeover fences its writer and nobody else.
#pragma once

#include <chrono>
#include <vector>

#include "store/device/device.h"

namespace sphere {

// `devices` start with segment 0. It waits so long in all for those that are busy.
Status lock_all(std::vector<Device*> devices, Takeover takeover, std::chrono::milliseconds wait);

}  // namespace sphere
