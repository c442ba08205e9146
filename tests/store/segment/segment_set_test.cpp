// Hosts on which a write reports, and clears, the error of earlier writes.
#include "store/segment/segment_set.h"

#include <future>

#include "store/base/sector_buffer.h"
#include "tests/support/gate.h"
#include "tests/support/results.h"
#include "tests/support/simulated_disk.h"

namespace sphere::test {
namespace {

class SegmentSetTest : public testing::Test {
 protected:
  SegmentSetTest() : device(MUST(disk.open("segment", Access::kCreate, Caching::kCached))) {
    MUST(device->resize(kMiB));
    segments.attach(SegmentId{0}, *device, kMiB / kMinBasicBlockSize);
  }

  Status write(uint64_t index) {
    return segments.write(sector_at(SegmentId{0}, index), SectorBytes{});
  }

  SimulatedDisk disk{1};
  std::unique_ptr<Device> device;
  Health health;
  SegmentSet segments{Geometry(kMinBasicBlockSize), health};
};

TEST_F(SegmentSetTest, OnALocalHostAFailedWriteFailsAlone) {
  MUST(write(20));
  disk.inject(SimulatedDisk::Mishap::kNoSpace, 0);
  EXPECT_TRUE(fails(write(21), Fault::kNoSpace));
  EXPECT_TRUE(segments.flush());
}

TEST_F(SegmentSetTest, OnNfsAFailedWriteCountsAsAFailedFlush) {
  disk.act_like_nfs();
  MUST(write(20));
  disk.inject(SimulatedDisk::Mishap::kLateNoSpace, 0);
  EXPECT_FALSE(write(21));
  EXPECT_TRUE(device->flush());
  EXPECT_TRUE(fails(segments.flush(), Fault::kIo, "No space left"));
}

TEST_F(SegmentSetTest, OnNfsAFlushWaitsForAWriteThatMayHaveTakenItsError) {
  disk.act_like_nfs();
  MUST(write(20));
  Gate in_write;
  std::promise<void> flushed;
  disk.observe([&](const SimulatedDisk::Request& request) -> Status {
    if (request.call == SimulatedDisk::Call::kFlush) {
      flushed.set_value();
      return {};
    }
    in_write.pass();
    return fail_errno(ENOSPC, request.path, "write");
  });
  in_write.arm();
  auto writer = std::async(std::launch::async, [&] { return write(21); });
  in_write.wait_for_arrival();
  auto flusher = std::async(std::launch::async, [&] { return segments.flush(); });
  flushed.get_future().wait();
  EXPECT_EQ(flusher.wait_for(std::chrono::milliseconds(50)), std::future_status::timeout);
  in_write.open();
  EXPECT_FALSE(writer.get());
  EXPECT_FALSE(flusher.get());
}

}  // namespace
}  // namespace sphere::test
