// Buffers of whole 4 KiB sectors, aligned for direct I/O. A SectorBuffer starts zeroed and has a
// fixed size. It has no lock. Asking for sectors beyond its end aborts the process.
#pragma once

#include <array>
#include <vector>

#include "store/base/bytes.h"
#include "store/base/units.h"

namespace sphere {

struct alignas(kSectorSize) SectorBytes : std::array<std::byte, kSectorSize> {};

class SectorBuffer {
 public:
  explicit SectorBuffer(size_t count) : sectors_(count) {}

  size_t count() const { return sectors_.size(); }
  MutableBytes all() { return std::as_writable_bytes(std::span(sectors_)); }
  MutableBytes sectors(size_t first, size_t count = 1) {
    INVARIANT(first + count <= sectors_.size());
    return all().subspan(first * kSectorSize, count * kSectorSize);
  }
  Bytes sectors(size_t first, size_t count = 1) const {
    INVARIANT(first + count <= sectors_.size());
    return std::as_bytes(std::span(sectors_).subspan(first, count));
  }

 private:
  std::vector<SectorBytes> sectors_;
};

}  // namespace sphere
