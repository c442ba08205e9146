#include "fuse/session/cache_invalidator.h"

#include <unistd.h>

#include "tests/support/gate.h"
#include "tests/support/results.h"

namespace logstor::test {
namespace {

using mounted::CacheInvalidator;

class CacheInvalidatorTest : public testing::Test {
 public:
  using Sent = std::vector<std::array<uint64_t, 3>>;

  CacheInvalidatorTest() {
    MUST(cache.start([this](const CacheInvalidator::FileRange& range) {
      gate.pass();
      const std::lock_guard lock(mutex_);
      sent_.push_back({range.inode, range.offset, range.end});
    }));
  }
  ~CacheInvalidatorTest() override { cache.stop(); }

  // Returns the invalidations since the last call, once none is pending.
  Sent sent() {
    while (cache.is_pending(1) || cache.is_pending(2)) std::this_thread::yield();
    const std::lock_guard lock(mutex_);
    return std::exchange(sent_, {});
  }

  const uint64_t page = static_cast<uint64_t>(::sysconf(_SC_PAGESIZE));
  sphere::test::Gate gate;
  CacheInvalidator cache;

 private:
  std::mutex mutex_;
  Sent sent_;
};

TEST_F(CacheInvalidatorTest, OneThatWaitsForTheReplyDoesNotHoldUpTheReply) {
  gate.arm();
  cache.invalidate({1, 0, 10});
  gate.wait_for_arrival();
  EXPECT_TRUE(cache.is_pending(1));
  EXPECT_FALSE(cache.is_pending(2));
  gate.open();
  EXPECT_EQ(sent(), (Sent{{1, 0, 10}}));
}

TEST_F(CacheInvalidatorTest, ThoseThatWaitAreJoinedByFile) {
  gate.arm();
  cache.invalidate_later({1, 0, 10});
  gate.wait_for_arrival();
  cache.invalidate_later({1, 50, 60});
  cache.invalidate_later({2, 0, 1});
  cache.invalidate_later({1, 20, 30});
  gate.open();
  EXPECT_EQ(sent(), (Sent{{1, 0, 10}, {1, 20, 60}, {2, 0, 1}}));
}

TEST_F(CacheInvalidatorTest, APartlyWrittenPageIsInvalidatedAgainOnlyOnceItMayBeCached) {
  const auto refuse = [&](uint64_t offset, uint64_t end) {
    cache.invalidate_write({1, offset, end});
    return sent();
  };
  EXPECT_EQ(refuse(page, page + 9), (Sent{{1, page, page + 9}}));
  EXPECT_EQ(refuse(page + 1, 2 * page), Sent{});
  EXPECT_EQ(refuse(0, page + 9), (Sent{{1, 0, page}}));
  EXPECT_EQ(refuse(page, 2 * page), (Sent{{1, page, 2 * page}}));
  cache.note_cached(1);
  EXPECT_EQ(refuse(page, page + 9), (Sent{{1, page, page + 9}}));
}

}  // namespace
}  // namespace logstor::test
