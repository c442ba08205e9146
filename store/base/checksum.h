// The store's checksums, computed by ISA-L and xxHash with whatever vector instructions the
// processor has. The functions keep no state, need no lock and cannot fail.
//
// A CRC is linear, so it cannot tell apart two pieces of data that each end in their own CRC32C.
// Filesystems and databases write such data all the time. Whatever can hold a user's bytes is
// therefore checksummed with XXH3, once the store has that feature (kXxh3Feature).
#pragma once

#include <cstdint>

#include "store/base/bytes.h"

namespace sphere {

enum class ChecksumKind : uint8_t { kCrc32c, kXxh3 };

// Returns the standard CRC32C of `bytes`, which must be shorter than 2 GiB. To checksum data in
// pieces, pass the previous piece's result as `seed`.
uint32_t crc32c(Bytes bytes, uint32_t seed = 0);
// Returns the CRC32C of `bytes`, or the low 32 bits of their 64-bit XXH3.
uint32_t checksum(ChecksumKind kind, Bytes bytes, uint32_t seed = 0);

// Write and verify the checksum of a metadata sector. The first four bytes of the sector hold the
// checksum of the remaining bytes, seeded with `salt`. The salt depends on the store and on the
// type of the sector (see salt_for()), so a sector of another type, or of a user's data, fails the
// verification. A sector does not record its kind of checksum, and is valid if either kind matches.
void write_checksum(MutableBytes sector, uint32_t salt, ChecksumKind kind = ChecksumKind::kCrc32c);
bool has_valid_checksum(Bytes sector, uint32_t salt);

}  // namespace sphere
