#include "store/base/checksum.h"

#include "store/base/sector_buffer.h"
#include "tests/support/results.h"

namespace sphere::test {
namespace {

TEST(Checksum, IsTheStandardCrc32c) { EXPECT_EQ(crc32c(as_bytes("123456789")), 0xe3069283); }

TEST(Checksum, ASealHoldsOnlyForItsSaltAndItsBytes) {
  SectorBytes sector{};
  seal(sector, 1);
  EXPECT_TRUE(is_sealed(sector, 1));
  EXPECT_FALSE(is_sealed(sector, 2));
  sector.back() ^= std::byte{1};
  EXPECT_FALSE(is_sealed(sector, 1));
}

TEST(Checksum, ABlankSectorIsNotSealed) { EXPECT_FALSE(is_sealed(SectorBytes{}, 0)); }

}  // namespace
}  // namespace sphere::test
