// Full stores, recycling, and giving space back.
#include "core/command/status.h"
#include "tests/support/engine_rig.h"

namespace logstor::test {
namespace {

constexpr uint64_t kCapacity = 16 * kMiB;

class SpaceTest : public testing::Test, public EngineRig {
 public:
  SpaceTest() : EngineRig(small_options(kCapacity)) {}

  // Writes a block every `stride` bytes until one is refused, and returns how many were not.
  uint64_t fill(uint64_t stride, uint64_t start = 0) const {
    for (uint64_t count = 0;; ++count) {
      const Status status = try_write(start + count * stride, pattern(count, kBlockSize));
      if (status) continue;
      EXPECT_TRUE(fails(status, Fault::kNoSpace));
      return count;
    }
  }

  void expect_filled(uint64_t stride, uint64_t count) const {
    for (uint64_t i = 0; i < count; ++i) {
      ASSERT_TRUE(read(i * stride, kBlockSize) == pattern(i, kBlockSize)) << i;
    }
  }

  uint64_t on_host() const { return host.allocated_bytes("segment"); }
};

class Stride : public SpaceTest, public testing::WithParamInterface<uint64_t> {};
// With the larger two, it is the metadata that fills the store.
INSTANTIATE_TEST_SUITE_P(Space, Stride, testing::Values(kBlockSize, 64 * kMiB, 64 * kGiB));

TEST_P(Stride, AFullStoreRefusesWritesAndLosesNothing) {
  const uint64_t count = fill(GetParam());
  EXPECT_GT(count, 800);
  flush();
  crash_and_recover();
  expect_filled(GetParam(), count);
  check();

  discard(0, count / 2 * GetParam());
  EXPECT_GT(fill(GetParam()), count / 3);
  check();
}

TEST_P(Stride, AFullStoreCanStillDiscardDeleteAndRollBack) {
  const VersionId empty = snapshot();
  for (uint64_t i = 0; i < 100; ++i) write(i * kBlockSize, pattern(i, kBlockSize));
  const VersionId kept = snapshot();
  const uint64_t count = fill(GetParam(), kMiB);
  discard(kBlockSize, kBlockSize);  // Shared with a snapshot, so the map must be copied.
  discard(100, 100);                // Needs a new sector.
  write(2 * kBlockSize, zeros(kBlockSize));
  remove(kept);
  MUST(engine->snapshots().roll_back(empty, false));
  EXPECT_GT(fill(GetParam()), count * 9 / 10);
  check();
}

TEST_F(SpaceTest, AStoreThatIsFourFifthsFullCanBeOverwrittenAgainAndAgain) {
  constexpr uint64_t kBlocks = kCapacity * 4 / 5 / kBlockSize;
  std::vector<uint64_t> versions(kBlocks);
  std::mt19937_64 random(1);
  for (uint64_t turn = 0; turn < 6 * kBlocks; ++turn) {
    const uint64_t block = turn < kBlocks ? turn : random() % kBlocks;
    write(block * kBlockSize, pattern(versions[block] = turn, kBlockSize));
  }
  for (uint64_t block = 0; block < kBlocks; ++block) {
    ASSERT_TRUE(read(block * kBlockSize, kBlockSize) == pattern(versions[block], kBlockSize));
  }
  EXPECT_EQ(check().live_sectors, kBlocks);
}

TEST_F(SpaceTest, ScatteredDiscardsGoBackToTheHostToo) {
  write(0, pattern(1, 8 * kMiB));
  settle();
  const uint64_t before = on_host();
  for (uint64_t offset = 0; offset < 8 * kMiB; offset += 2 * kBlockSize)
    discard(offset, kBlockSize);
  settle();
  EXPECT_LE(on_host(), before - 4 * kMiB);
  check();
}

TEST_F(SpaceTest, EmptyZonesThatACrashLeftAreFoundAgain) {
  write(0, pattern(1, 8 * kMiB));
  flush();
  discard(0, 8 * kMiB);
  flush();
  write(0, pattern(2, 4 * kMiB));  // Never committed, or only in part.
  crash_and_recover();
  discard(0, 8 * kMiB);
  settle();
  EXPECT_LT(on_host(), kMiB);
  EXPECT_EQ(measure_space(*engine).data_bytes, 0);
}

TEST_F(SpaceTest, AFullHostRefusesWritesUntilItHasRoomAgain) {
  host.limit_space(host.allocated_bytes("log") + 2 * kMiB);
  const uint64_t count = fill(kMiB);
  flush();
  MUST(engine->store().journal().checkpointer().checkpoint());
  expect_filled(kMiB, count);
  host.limit_space(std::nullopt);
  EXPECT_GT(fill(kBlockSize, kTiB), 2000);
  check();
}

TEST_F(SpaceTest, AZoneTakesItsSpaceFromTheHostWhenItIsOpened) {
  write(0, pattern(1, kBlockSize));
  host.limit_space(0);
  EXPECT_EQ(fill(kBlockSize, kBlockSize), 15);
  check();
}

TEST(Space, DiscardsAndDeletionsLargerThanTheLogAreSplit) {
  constexpr uint64_t kLeaves = 6000;
  EngineRig rig(small_options(96 * kMiB));
  const auto fill = [&] {
    for (uint64_t leaf = 0; leaf < kLeaves; ++leaf) {
      rig.write(offset_of(first_block_of(leaf * 7919 % kLeaves)), pattern(leaf, kBlockSize));
    }
  };
  fill();
  const VersionId large = rig.snapshot();
  fill();
  rig.flush();

  const uint64_t commits = rig.engine->disk().committer().counters().commits;
  rig.discard(0, kTiB);
  rig.flush();
  EXPECT_GT(rig.engine->disk().committer().counters().commits, commits + 10);
  rig.remove(large);
  ASSERT_TRUE(MUST(rig.engine->reclaimer().step()));
  EXPECT_GT(rig.live_sectors(), kLeaves * 9 / 10);
  rig.crash_and_recover();
  rig.settle();
  EXPECT_EQ(rig.check().live_sectors, 0);
  EXPECT_LT(rig.host.allocated_bytes("segment"), 3 * kMiB);
}

}  // namespace
}  // namespace logstor::test
