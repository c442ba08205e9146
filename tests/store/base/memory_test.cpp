// What a failed allocation does in each kind of scope.
#include "store/base/memory.h"

#include <gtest/gtest.h>

#include "store/base/threads.h"

namespace sphere {
namespace {

class Memory : public testing::Test {
 protected:
  Memory() { keep_memory_reserve(); }
  ~Memory() override { std::set_new_handler(nullptr); }

  // Does what `new` does when it finds no memory `times` times in a row.
  static Status fail_to_allocate(int times) {
    for (int i = 0; i < times; ++i) std::get_new_handler()();
    return {};
  }

  static constexpr int kBeyondTheReserve = 40;
};

TEST_F(Memory, ARequestOutlivesAShortShortageAndCanNoticeIt) {
  const uint64_t before = count_memory_shortages();
  EXPECT_TRUE(catching([] { return fail_to_allocate(3); }));
  EXPECT_EQ(count_memory_shortages(), before + 3);
}

TEST_F(Memory, ARequestFailsInALastingShortage) {
  const Status outcome = catching([] { return fail_to_allocate(kBeyondTheReserve); });
  ASSERT_FALSE(outcome);
  EXPECT_EQ(outcome.error().message, "out of memory");
}

TEST_F(Memory, AChangeOfSharedStateAndABackgroundThreadWaitInstead) {
  EXPECT_TRUE(catching([] {
    const NoFailScope no_fail;
    return fail_to_allocate(kBeyondTheReserve);
  }));
  EXPECT_NO_THROW(std::ignore = fail_to_allocate(kBeyondTheReserve));
}

TEST_F(Memory, AnAllocationThatCanBeDoneWithoutFailsEvenDuringSuchAChange) {
  const NoFailScope no_fail;
  const MayFailScope may_fail(MayFailScope::Reach::kEvenInNoFail);
  EXPECT_THROW(std::ignore = fail_to_allocate(kBeyondTheReserve), std::bad_alloc);
}

}  // namespace
}  // namespace sphere
