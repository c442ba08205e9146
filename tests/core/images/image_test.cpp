#include "core/images/image.h"

#include "tests/support/engine_rig.h"

namespace logstor::test {
namespace {

class ImageTest : public testing::Test, public EngineRig {
 public:
  std::unique_ptr<Image> image = open_disk(*runtime);
};

TEST_F(ImageTest, SeekingSeesWhatIsOnlyInTheActiveTable) {
  write(kGiB, pattern(1, kMiB));
  flush();
  discard(kGiB, kMiB / 2);
  write(5 * kGiB + 10, "pending");
  EXPECT_EQ(MUST(image->seek_data(0)), kGiB + kMiB / 2);
  EXPECT_EQ(MUST(image->seek_hole(kGiB + kMiB / 2)), kGiB + kMiB);
  EXPECT_EQ(MUST(image->seek_data(kGiB + kMiB)), 5 * kGiB);
  EXPECT_EQ(MUST(image->seek_data(5 * kGiB + 20)), 5 * kGiB + 20);
  EXPECT_EQ(MUST(image->seek_hole(5 * kGiB)), 5 * kGiB + kBlockSize);
  EXPECT_EQ(MUST(image->seek_data(5 * kGiB + kBlockSize)), std::nullopt);
  EXPECT_EQ(MUST(image->seek_hole(kTiB)), std::nullopt);
}

TEST_F(ImageTest, GrowsToOnePebibyteAndNoFurther) {
  MUST(image->write(kMaxImageSize - 3, as_bytes("end")));
  EXPECT_EQ(image->size(), kMaxImageSize);
  EXPECT_EQ(read(kMaxImageSize - 3, 100), "end");
  EXPECT_EQ(MUST(image->seek_hole(kMaxImageSize - 3)), kMaxImageSize);
  EXPECT_TRUE(fails(image->write(kMaxImageSize - 3, as_bytes("over")), Fault::kTooLarge));
  EXPECT_TRUE(fails(image->resize(kMaxImageSize + 1), Fault::kTooLarge));
  check();
}

TEST_F(ImageTest, WhatAShrinkCutOffDoesNotComeBack) {
  write(0, pattern(1, kMiB));
  MUST(image->resize(5000));
  MUST(image->resize(kMiB));
  EXPECT_TRUE(read(0, kMiB) == pattern(1, kMiB).substr(0, 5000) + zeros(kMiB - 5000));
  EXPECT_EQ(check().live_sectors, 2);
}

TEST_F(ImageTest, ShrinkingIsRefusedWhileAnyoneElseHasItOpen) {
  const auto other = open_disk(*runtime);
  EXPECT_TRUE(fails(image->resize(0), Fault::kBusy));
  EXPECT_TRUE(image->resize(2 * kTiB));
}

TEST_F(ImageTest, AFailedWriteFailsTheNextFlushOfItsOwnHandle) {
  const auto other = open_disk(*runtime);
  EXPECT_TRUE(fails(image->write(0, as_bytes(pattern(1, 9 * kMiB))), Fault::kNoSpace));
  EXPECT_TRUE(other->flush());
  EXPECT_TRUE(fails(image->flush(), Fault::kNoSpace));
  EXPECT_TRUE(image->flush());
}

TEST_F(ImageTest, ASnapshotCanBeFlushedButNotChanged) {
  const auto frozen = MUST(runtime->snapshots().open(snapshot()));
  EXPECT_TRUE(frozen->flush());
  EXPECT_TRUE(fails(frozen->write(0, as_bytes("no")), Fault::kReadOnly));
  EXPECT_TRUE(fails(frozen->discard(0, 1), Fault::kReadOnly));
  EXPECT_TRUE(fails(frozen->resize(0), Fault::kReadOnly));
}

TEST_F(ImageTest, ACopyOfASmallerImageMayCutOffTheRestUnderReadersOnly) {
  const auto reader = MUST(runtime->clones().open(kDiskImage, OpenFor::kReading));
  EXPECT_TRUE(fails(image->resize(kMiB), Fault::kBusy));
  MUST(image->write(0, as_bytes("copied")));
  EXPECT_TRUE(fails(image->resize(5), Fault::kBusy));
  {
    const auto writer = open_disk(*runtime);
    EXPECT_TRUE(fails(image->resize(6), Fault::kBusy));
  }
  MUST(image->resize(6));
  EXPECT_EQ(read_text(*reader, 0, 100), "copied");
}

}  // namespace
}  // namespace logstor::test
