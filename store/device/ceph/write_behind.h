// Wraps a RemoteImage as a Device that buffers writes, as the host's page cache does for a file.
// The Device merges consecutive writes into large requests, sends those without waiting for them,
// and lets reads see data that has not reached the image yet. A write past the end grows the image.
// The Device is thread-safe.
//
// Because write() returns before the data is stored, a failed write is reported later: once it has
// failed, every write, flush and resize fails with kIo. A failed discard is ignored. A read of data
// that could not be stored may also fail with kIo. Data that has not been sent when the Device is
// destroyed is lost, as in a crash.
//
// A failure to grow the image is returned at once, and does not affect later calls.
#pragma once

#include "store/base/units.h"
#include "store/device/ceph/remote_image.h"

namespace sphere {

// Writes are merged up to this size, and no request crosses a multiple of it.
constexpr uint64_t kLargestRemoteWrite = kMiB;
// write() blocks while this many bytes, or this many requests, are in flight.
constexpr uint64_t kMostBytesInFlight = 16 * kMiB;
constexpr size_t kMostRequestsInFlight = 128;

std::unique_ptr<Device> write_behind(std::unique_ptr<RemoteImage> image);

}  // namespace sphere
