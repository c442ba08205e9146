// Full stores, recycling, and giving space back.
#include "tests/support/engine_rig.h"
#include "tests/support/status.h"

namespace logstor::test {
namespace {

constexpr uint64_t kCapacity = 16 * kMiB;

class SpaceTest : public testing::Test, public EngineRig {
 public:
  SpaceTest() : EngineRig(small_options(kCapacity)) {}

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
  MUST(runtime->snapshots().roll_back(empty, false));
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
  EXPECT_EQ(measure_space(*runtime).data_bytes, 0);
}

TEST_F(SpaceTest, AFullHostRefusesWritesUntilItHasSpaceAgain) {
  host.limit_space(host.allocated_bytes("log") + 2 * kMiB);
  const uint64_t count = fill(kMiB);
  flush();
  checkpoint();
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

  const uint64_t commits = rig.runtime->disk().counters().commits;
  rig.discard(0, kTiB);
  rig.flush();
  EXPECT_GT(rig.runtime->disk().counters().commits, commits + 10);
  rig.remove(large);
  ASSERT_TRUE(MUST(rig.runtime->reclaimer().step()));
  EXPECT_GT(rig.live_sectors(), kLeaves * 9 / 10);
  rig.crash_and_recover();
  rig.settle();
  EXPECT_EQ(rig.check().live_sectors, 0);
  EXPECT_LT(rig.host.allocated_bytes("segment"), 3 * kMiB);
}

TEST(Space, DiscardsOfSharedBlocksLeaveSpaceToDiscardUnsharedOnesAndToRollBack) {
  constexpr uint64_t kLeaves = 1000;
  EngineRig rig(small_options(16 * kMiB));
  for (uint64_t leaf = 0; leaf < kLeaves; ++leaf) {
    rig.write(leaf * kLeafBytes, pattern(leaf, 2 * kBlockSize));
  }
  const VersionId kept = rig.snapshot();
  ASSERT_GT(rig.fill(kBlockSize, kGiB), 1000);
  // As fstrim would. Each copies a leaf and frees nothing, so these may be refused.
  for (uint64_t leaf = 0; leaf < kLeaves; ++leaf) {
    if (!rig.runtime->disk().discard(leaf * kLeafBytes, kBlockSize)) break;
  }
  const uint64_t before = rig.check().live_sectors;
  std::ignore = rig.runtime->disk().discard(0, kTiB);
  EXPECT_LT(rig.check().live_sectors, before - 1000);
  EXPECT_TRUE(rig.runtime->snapshots().roll_back(kept, false).has_value());
}

TEST(Space, MapsGrowIntoScatteredFreeSectorsUntilTheStoreIsFull) {
  EngineRig rig(small_options(16 * kMiB));
  const uint64_t count = rig.fill(kBlockSize);
  for (uint64_t block = 0; block < count; block += 2) rig.discard(block * kBlockSize, kBlockSize);
  rig.settle();
  EXPECT_GT(rig.fill(kLeafBytes, kGiB), count / 4);
  EXPECT_LT(measure_space(*rig.runtime).free_bytes, 256 * kKiB);
  rig.check();
}

TEST(Space, AStoreWhoseMapsCannotGrowStillTakesOverwrites) {
  EngineRig rig(small_options(32 * kMiB));
  rig.write(0, pattern(0, 4 * kMiB));
  rig.flush();
  for (uint64_t block = 0; block < 1024; block += 2)
    rig.write(block * kBlockSize, pattern(1, kBlockSize));
  rig.settle();
  rig.host.fill_host();
  EXPECT_LT(rig.fill(kLeafBytes, kGiB), 200);
  for (uint64_t block = 0; block < 1000; ++block)
    rig.write(block * kBlockSize, pattern(block, kBlockSize));
  rig.check();
}

TEST(Space, DiscardingWorksWhenAnotherProgramFillsTheHost) {
  for (uint64_t leaves = 1; leaves <= 40; ++leaves) {
    EngineRig rig(small_options(64 * kMiB));
    for (uint64_t leaf = 0; leaf < leaves; ++leaf) {
      rig.write(leaf * kLeafBytes, pattern(leaf, kBlockSize));
    }
    rig.settle();
    rig.host.limit_space(rig.host_usage());
    rig.discard(0, kTiB);
    EXPECT_EQ(rig.check().live_sectors, 0);
  }
}

TEST(Space, WhatIsDiscardedBeforeItsFirstCommitGoesBackToTheHostToo) {
  EngineRig rig(small_options(16 * kMiB));
  const uint64_t before = rig.host_usage();
  for (uint64_t offset = 0; offset < 4 * kMiB; offset += 16 * kBlockSize) {
    rig.write(offset, pattern(offset, 16 * kBlockSize));
    rig.discard(offset + kBlockSize, 15 * kBlockSize);
    rig.flush();
  }
  rig.settle();
  EXPECT_LT(rig.host_usage() - before, kMiB);
}

TEST(Space, ACrashedStoreMountsOnAFullHost) {
  EngineRig rig;
  rig.write(0, pattern(1, 8 * kBlockSize));
  rig.flush();  // Small, so the log holds the blocks.
  rig.discard(kBlockSize, 7 * kBlockSize);
  rig.settle();  // Their sectors become holes.
  rig.host.kill_process();
  rig.runtime.reset();
  rig.host.limit_space(rig.host_usage());
  rig.open();
  EXPECT_TRUE(rig.read(0, kBlockSize) == pattern(1, kBlockSize));
}

// Writes, discards, snapshots and rollbacks against a model, while the store and the host
// fill up and empty again.
TEST(Space, RunningOutOfSpaceNeverStopsTheStoreOrChangesData) {
  for_each_seed(15, [](uint64_t seed) {
    EngineRig rig(small_options(6 * kMiB), seed);
    std::mt19937_64 random(seed);
    using Blocks = std::map<uint64_t, uint64_t>;
    Blocks now;
    std::map<VersionId, Blocks> saved;
    const uint64_t stride = seed % 3 == 0 ? 1 : seed % 3 == 1 ? 16 : 4099;
    const auto allowed = [](const auto& result) {
      if (!result && !result.failed_with(Fault::kNoSpace)) MUST(result);
      return result.has_value();
    };
    for (uint64_t turn = 1; turn < 6000; ++turn) {
      const uint64_t block = random() % 1500 * stride, dice = random() % 1000;
      if (dice < 800) {
        if (allowed(rig.try_write(block * kBlockSize, pattern(turn, kBlockSize))))
          now[block] = turn;
      } else if (dice < 940) {
        if (allowed(rig.runtime->disk().discard(block * kBlockSize, kBlockSize))) now.erase(block);
      } else if (dice < 960) {
        rig.flush();
      } else if (dice < 980) {
        MUST(rig.runtime->reclaimer().step());
      } else if (dice < 986) {
        if (const auto made = rig.runtime->snapshots().create(); allowed(made)) saved[*made] = now;
      } else if (dice < 993 && !saved.empty()) {
        const auto it = std::next(saved.begin(), static_cast<ptrdiff_t>(random() % saved.size()));
        if (dice < 991) {
          rig.remove(it->first);
          saved.erase(it);
        } else if (allowed(rig.runtime->snapshots().roll_back(it->first, false))) {
          now = it->second;
        }
      } else if (dice < 996) {
        rig.host.limit_space(rig.host_usage() + random() % 4 * 40 * kKiB);
      } else {
        rig.host.limit_space(std::nullopt);
      }
    }
    for (const auto& [block, turn] : now) {
      ASSERT_TRUE(rig.read(block * kBlockSize, kBlockSize) == pattern(turn, kBlockSize));
    }
    for (const auto& [number, blocks] : saved) {
      for (const auto& [block, turn] : blocks) {
        ASSERT_TRUE(rig.read(number, block * kBlockSize, kBlockSize) == pattern(turn, kBlockSize));
      }
    }
    rig.check();
  });
}

TEST(Space, ARollbackThatSavesNothingWorksWhenNoSpaceIsLeftAtAll) {
  EngineRig rig;
  const VersionId empty = rig.snapshot();
  rig.fill(kBlockSize);
  rig.settle();
  sphere::Reservation hoard = rig.runtime->store().empty_reservation();
  while (hoard.grow(100, AllocationPriority::kInternal)) {
  }
  MUST(rig.runtime->snapshots().roll_back(empty, false));
  rig.settle();
  EXPECT_EQ(rig.check().live_sectors, 0);
}

}  // namespace
}  // namespace logstor::test
