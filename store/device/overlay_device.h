// A Device that keeps all writes in memory, on top of a base device that it never modifies. Reads
// see the base with those writes applied. A store that is opened read-only runs crash recovery on
// overlays. It thus sees the commits in the log, while its files stay unchanged.
//
// The Device is thread-safe. Writes and flushes cannot fail, and resize() fails with kReadOnly.
// Every read also reads the base, even where the range has been written, and passes on its error
// (usually kIo). lock() locks the base. allocate() and release() do nothing. The writes are
// discarded when the Device is destroyed.
#pragma once

#include <memory>

#include "store/device/device.h"

namespace sphere {

std::unique_ptr<Device> overlay(std::unique_ptr<Device> base);

}  // namespace sphere
