// Takes the exclusive locks (Device::lock()) on all devices of a store while it opens. It is
// careful to fence (cut off from Ceph) only the store's previous writer. Local devices are locked
// before Ceph images, so an open that fails on a file fences nobody. Takeover::kAlways, which
// fences even a live client, applies only to the first image. Later images are locked with kIfDead,
// because a client that is still alive on one of them cannot be the previous writer.
#pragma once

#include <chrono>
#include <vector>

#include "store/device/device.h"

namespace sphere {

// `devices` must start with segment 0. Retries busy devices for up to `wait` in total, and then
// fails with kBusy. Fails with kInvalid if `takeover` is kAlways and one of the devices is a block
// device, from which no other machine can be fenced. Other errors of Device::lock() are passed on
// at once. Each lock is held until its Device is destroyed, even if a later lock fails. The caller
// needs no lock.
Status lock_all(std::vector<Device*> devices, Takeover takeover, std::chrono::milliseconds wait);

}  // namespace sphere
