// CRC32C, on whatever vector instructions the processor has.
#pragma once

#include <cstdint>

#include "store/base/bytes.h"

namespace sphere {

// With no seed this is the standard CRC32C. A seed continues from an earlier result.
uint32_t crc32c(Bytes bytes, uint32_t seed = 0);

// A sealed sector starts with the checksum of the rest. The salt tells its store and its type, so
// that neither another structure nor a user's data passes for it.
void write_checksum(MutableBytes sector, uint32_t salt);
bool has_valid_checksum(Bytes sector, uint32_t salt);

}  // namespace sphere
