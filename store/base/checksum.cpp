#include "store/base/checksum.h"

#include <isa-l/crc.h>

#include <climits>

namespace sphere {

uint32_t crc32c(Bytes bytes, uint32_t seed) {
  INVARIANT(bytes.size() <= INT_MAX);
  // ISA-L only reads the buffer, but does not declare it const.
  auto* data = reinterpret_cast<unsigned char*>(const_cast<std::byte*>(bytes.data()));
  return ~crc32_iscsi(data, static_cast<int>(bytes.size()), ~seed);
}

void write_checksum(MutableBytes sector, uint32_t salt) {
  save(Le32{crc32c(sector.subspan(sizeof(Le32)), salt)}, sector);
}

bool has_valid_checksum(Bytes sector, uint32_t salt) {
  return load<Le32>(sector) == crc32c(sector.subspan(sizeof(Le32)), salt);
}

}  // namespace sphere
