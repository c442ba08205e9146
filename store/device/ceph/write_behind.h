// Makes a Device of a remote image, and does for it what the host's cache does for a file. It joins
// consecutive writes into large ones, sends those without waiting, and answers reads of what has
// not arrived yet. So a write that fails is reported later: by the flush, and by every change from
// then on.
#pragma once

#include "store/base/units.h"
#include "store/device/ceph/remote_image.h"

namespace sphere {

constexpr uint64_t kLargestRemoteWrite = kMiB;
// A write waits while this much is on its way.
constexpr uint64_t kMostBytesUnderWay = 16 * kMiB;
constexpr size_t kMostRequestsUnderWay = 128;

std::unique_ptr<Device> write_behind(std::unique_ptr<RemoteImage> image);

}  // namespace sphere
