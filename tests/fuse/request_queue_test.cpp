#include "fuse/session/request_queue.h"

#include "tests/support/results.h"

namespace logstor::mounted {
namespace {

constexpr std::chrono::milliseconds kNoTimeout{0};

// A pipe stands in for the kernel.
class RequestQueueTest : public testing::Test {
 public:
  RequestQueueTest() {
    std::array<int, 2> ends{};
    EXPECT_EQ(::pipe(ends.data()), 0);
    device = sphere::Descriptor(ends[0]);
    kernel = sphere::Descriptor(ends[1]);
  }

  void send() const { EXPECT_EQ(::write(kernel.get(), "ask", 3), 3); }

  sphere::Descriptor device, kernel;
  RequestBuffer buffer;
};

TEST_F(RequestQueueTest, AWaitingRequestCallsTheWatcherOnlyWhileTheAlarmIsSet) {
  RequestQueue queue = MUST(RequestQueue::open(device.get()));
  send();
  EXPECT_FALSE(queue.watch(kNoTimeout));
  queue.set_alarm(true);
  EXPECT_TRUE(queue.watch(std::nullopt));
  queue.set_alarm(false);
  EXPECT_FALSE(queue.watch(kNoTimeout));
  queue.set_alarm(true);
  EXPECT_EQ(MUST(queue.receive(buffer)).size(), 3);
  EXPECT_FALSE(queue.watch(kNoTimeout));
}

TEST_F(RequestQueueTest, EachNudgeWakesTheWatcherOnceWithoutCallingIt) {
  const RequestQueue queue = MUST(RequestQueue::open(device.get()));
  for (int turn = 0; turn < 2; ++turn) {
    queue.wake_watcher();
    EXPECT_FALSE(queue.watch(std::nullopt));
  }
  queue.set_alarm(true);
  send();
  EXPECT_TRUE(queue.watch(std::nullopt));
}

TEST_F(RequestQueueTest, StoppingEndsEveryLaterWait) {
  RequestQueue queue = MUST(RequestQueue::open(device.get()));
  queue.stop();
  for (int turn = 0; turn < 2; ++turn) {
    EXPECT_FALSE(queue.watch(std::nullopt));
    EXPECT_TRUE(MUST(queue.receive(buffer)).empty());
  }
}

TEST_F(RequestQueueTest, AFailedReadIsNotTakenForAnUnmount) {
  RequestQueue unreadable = MUST(RequestQueue::open(kernel.get()));
  EXPECT_TRUE(sphere::test::fails(unreadable.receive(buffer), Fault::kIo, "read a request"));
}

}  // namespace
}  // namespace logstor::mounted
