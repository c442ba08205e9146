#include "store/base/checksum.h"

#include "store/base/sector_buffer.h"
#include "tests/support/results.h"

namespace sphere::test {
namespace {

TEST(Checksum, IsTheStandardCrc32c) { EXPECT_EQ(crc32c(as_bytes("123456789")), 0xe3069283); }

TEST(Checksum, ASealHoldsOnlyForItsSaltAndItsBytes) {
  SectorBytes sector{};
  write_checksum(sector, 1);
  EXPECT_TRUE(has_valid_checksum(sector, 1));
  EXPECT_FALSE(has_valid_checksum(sector, 2));
  sector.back() ^= std::byte{1};
  EXPECT_FALSE(has_valid_checksum(sector, 1));
}

TEST(Checksum, ABlankSectorHasNoValidChecksum) {
  EXPECT_FALSE(has_valid_checksum(SectorBytes{}, 0));
}

}  // namespace
}  // namespace sphere::test
