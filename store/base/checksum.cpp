#include "store/base/checksum.h"

#include <isa-l/crc.h>
#include <xxhash.h>

// This header redirects the functions of XXH3 to versions that pick the processor's widest vectors.
// Those are three times as fast.
#ifdef SPHERE_HAS_XXH3_DISPATCH
#include <xxh_x86dispatch.h>
#endif

#include <climits>

namespace sphere {

uint32_t crc32c(Bytes bytes, uint32_t seed) {
  INVARIANT(bytes.size() <= INT_MAX);
  // ISA-L only reads the buffer, but does not declare it const.
  auto* data = reinterpret_cast<unsigned char*>(const_cast<std::byte*>(bytes.data()));
  return ~crc32_iscsi(data, static_cast<int>(bytes.size()), ~seed);
}

uint32_t checksum(ChecksumKind kind, Bytes bytes, uint32_t seed) {
  if (kind == ChecksumKind::kCrc32c) return crc32c(bytes, seed);
  return static_cast<uint32_t>(XXH3_64bits_withSeed(bytes.data(), bytes.size(), seed));
}

void write_checksum(MutableBytes sector, uint32_t salt, ChecksumKind kind) {
  save(Le32{checksum(kind, sector.subspan(sizeof(Le32)), salt)}, sector);
}

bool has_valid_checksum(Bytes sector, uint32_t salt) {
  const auto matches = [&](ChecksumKind kind) {
    return load<Le32>(sector) == checksum(kind, sector.subspan(sizeof(Le32)), salt);
  };
  return matches(ChecksumKind::kXxh3) || matches(ChecksumKind::kCrc32c);
}

}  // namespace sphere
