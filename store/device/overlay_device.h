// A Device that keeps all writes in memory, on top of a base device that it never modifies. Reads
// see the base with those writes applied. A store that is opened read-only runs crash recovery on
// overlays. It thus sees the commits in the log, while its files stay unchanged.
//
// The Device is thread-safe. Writes and flushes cannot fail, reads fail as the base's do, and
// resize() fails with kReadOnly. The writes are discarded when the Device is destroyed.
#pragma once

#include <memory>

#include "store/device/device.h"

namespace sphere {

std::unique_ptr<Device> overlay(std::unique_ptr<Device> base);

}  // namespace sphere
