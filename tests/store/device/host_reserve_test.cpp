#include "store/device/host_reserve.h"

#include <gtest/gtest.h>

namespace sphere {
namespace {

TEST(HostReserve, AllocationsLeaveHalfOfItToWrites) {
  uint64_t held = 0;
  HostReserve reserve(10, 8, [&](uint64_t bytes) {
    held = bytes;
    return Status();
  });
  ASSERT_TRUE(reserve.refill());
  const auto refused = []() -> Status { return fail(Fault::kNoSpace, "the host is full"); };
  EXPECT_FALSE(reserve.retry_allocation(refused));
  EXPECT_EQ(held, 40);
  EXPECT_TRUE(reserve.retry_for_space([&] { return held > 10 ? refused() : Status(); }));
  EXPECT_EQ(held, 10);
  EXPECT_TRUE(reserve.retry_allocation([&] { return held == 40 ? Status() : refused(); }));
}

}  // namespace
}  // namespace sphere
