// CRC32C checksums, computed by ISA-L with whatever vector instructions the processor has. The
// functions keep no state, need no lock and cannot fail.
#pragma once

#include <cstdint>

#include "store/base/bytes.h"

namespace sphere {

// Returns the standard CRC32C of `bytes`, which must be shorter than 2 GiB. To checksum data in
// pieces, pass the previous piece's result as `seed`.
uint32_t crc32c(Bytes bytes, uint32_t seed = 0);

// Write and verify the checksum of a metadata sector. The first four bytes of the sector hold the
// CRC32C of the remaining bytes, seeded with `salt`. The salt depends on the store and on the type
// of the sector (see salt_for()), so a sector of another type, or of a user's data, fails the
// verification.
void write_checksum(MutableBytes sector, uint32_t salt);
bool has_valid_checksum(Bytes sector, uint32_t salt);

}  // namespace sphere
