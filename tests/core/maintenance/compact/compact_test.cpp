#include "core/maintenance/compact/compact.h"

#include <numeric>

#include "tests/support/sample_rig.h"

namespace logstor::test {
namespace {

constexpr uint64_t kZoneSectors = sphere::kMinBasicBlockSize / kBlockSize;

class Compact : public testing::Test, public SampleRig {
 public:
  explicit Compact(uint64_t capacity = 16 * kMiB) : SampleRig(1, small_options(capacity)) {}

  void scatter(File& file, uint64_t blocks, uint64_t seed) const {
    std::vector<uint64_t> order(blocks);
    std::iota(order.begin(), order.end(), 0);
    std::ranges::shuffle(order, std::mt19937_64(seed));
    for (const uint64_t block : order) {
      MUST(file.write(block * kBlockSize, as_bytes(pattern(seed << 32 | block, kBlockSize))));
    }
    flush();
  }
  void scatter(uint64_t blocks, uint64_t seed) const {
    scatter(*open_disk(*runtime), blocks, seed);
  }

  Pid disk_map() const { return disk_map_of(*runtime); }
  uint64_t runs_in(Pid map, uint64_t blocks) const {
    uint64_t runs = 1;
    for (uint64_t at = kBlockSize; at < blocks * kBlockSize; at += kBlockSize) {
      if (sector_of(map, at) != sector_of(map, at - kBlockSize) + 1) ++runs;
    }
    return runs;
  }
  uint64_t zone_sectors() const { return runtime->zones().allocator().usage().zone_sectors; }

  CompactionReport run_and_compare(const Progress& progress = {}) {
    flush();
    const Contents before = contents();
    const CompactionReport report = MUST(compact(*runtime, progress));
    EXPECT_TRUE(contents() == before);
    crash_and_recover();
    EXPECT_TRUE(contents() == before);
    check();
    return report;
  }

  // Does `action` once the first batch has been listed and partly read.
  void compact_around(const std::function<void()>& action) {
    bool is_due = true;
    host.observe([&](const SimulatedDisk::Request& request) {
      if (is_listed_ && request.call == SimulatedDisk::Call::kWrite &&
          std::exchange(is_due, false)) {
        action();
      }
      return Status();
    });
    MUST(compact(*runtime, [&](std::string_view stage, uint64_t done, uint64_t /*total*/) {
      is_listed_ = is_listed_ || (stage == "putting blocks in order" && done != 0);
      return Status();
    }));
    host.observe({});
    EXPECT_FALSE(is_due);
  }

 private:
  bool is_listed_ = false;
};

TEST_F(Compact, PutsTheDiskInOrderAndThenHasNothingToDo) {
  scatter(1000, 1);
  ASSERT_GT(runs_in(disk_map(), 1000), 900);
  const CompactionReport report = run_and_compare();
  EXPECT_TRUE(report.is_complete);
  EXPECT_EQ(report.moved_bytes, 1000 * kBlockSize);
  EXPECT_LE(runs_in(disk_map(), 1000), 1000 / kZoneSectors + 1);
  EXPECT_EQ(run_and_compare().moved_bytes, 0);
}

TEST_F(Compact, PutsFilesInOrder) {
  fill_sample();
  MUST(try_create("two/scattered"));
  scatter(*file("two/scattered"), 200, 1);
  run_and_compare();
  EXPECT_LE(runs_in(stat("two/scattered").tree.pid(), 200), 200 / kZoneSectors + 2);
}

TEST_F(Compact, KeepsSectorsSharedAmongSnapshotsAndBranches) {
  scatter(500, 1);
  fill_sample();
  const uint64_t live = live_sectors();
  EXPECT_GE(run_and_compare().moved_bytes, 500 * kBlockSize);
  EXPECT_EQ(live_sectors(), live);
  EXPECT_EQ(sector_of(version_of(*runtime, VersionId{1}).map.pid(), 40 * kBlockSize),
            sector_of(disk_map(), 40 * kBlockSize));
}

TEST_F(Compact, DrainsThinZonesThatOnlyASnapshotUsesAndGivesThemToTheHost) {
  write(0, pattern(1, 1024 * kBlockSize));
  for (uint64_t block = 0; block < 1024; block += 4)
    write(block * kBlockSize, zeros(3 * kBlockSize));
  snapshot();
  discard(0, kGiB);
  flush();
  const CompactionReport report = run_and_compare();
  EXPECT_EQ(report.moved_bytes, 256 * kBlockSize);
  EXPECT_EQ(report.released_bytes, 768 * kBlockSize);
  EXPECT_EQ(zone_sectors(), 256);
  EXPECT_LT(host.allocated_bytes("segment"), 2 * kMiB);
}

TEST_F(Compact, OneOverwrittenRangeDoesNotMoveItsNeighbours) {
  write(0, pattern(1, 1500 * kBlockSize));
  for (uint64_t block = 130; block < 190; block += 3)
    write(block * kBlockSize, pattern(2, kBlockSize));
  EXPECT_LE(run_and_compare().moved_bytes, (kLeafBlocks + 3 * kZoneSectors) * kBlockSize);
}

TEST_F(Compact, OrdersAStoreThatHasFarLessSpaceThanData) {
  constexpr uint64_t kBlocks = 16 * kMiB * 4 / 5 / kBlockSize;
  for (uint64_t round = 1; round <= 3; ++round) scatter(kBlocks, round);
  const CompactionReport report = run_and_compare();
  EXPECT_TRUE(report.is_complete);
  EXPECT_LT(report.moved_bytes, 3 * kBlocks * kBlockSize);
  EXPECT_LT(runs_in(disk_map(), kBlocks), kBlocks / 10);
}

TEST_F(Compact, SaysSoWhenTheStoreIsTooFull) {
  scatter(500, 1);
  fill(kBlockSize, kGiB);
  EXPECT_FALSE(run_and_compare().is_complete);
}

TEST_F(Compact, SaysSoWhenTheHostIsFull) {
  scatter(500, 1);
  host.limit_space(host_usage());
  EXPECT_FALSE(run_and_compare().is_complete);
}

struct CompactMany : Compact {
  CompactMany() : Compact(128 * kMiB) {}
};

TEST_F(CompactMany, LeavesALeafWithMoreCopiesThanTheLogCanChange) {
  scatter(kLeafBlocks, 1);
  const LogCosts costs = store().log_costs();
  for (uint64_t i = 0; i <= costs.largest_budget() / MapLeaf::write_log_cost(costs); ++i) {
    write(0, i % 2 == 0 ? zeros(kBlockSize) : pattern(i, kBlockSize));
    snapshot();
  }
  const Sector before = sector_of(disk_map(), kBlockSize);
  EXPECT_FALSE(MUST(compact(*runtime)).is_complete);
  EXPECT_EQ(sector_of(disk_map(), kBlockSize), before);
  check();
}

TEST_F(Compact, LeavesADamagedBlockWhereItIsAndMovesTheRest) {
  scatter(100, 1);
  const Sector bad = sector_of(disk_map(), 7 * kBlockSize);
  spoil(bad);
  const CompactionReport report = MUST(compact(*runtime));
  EXPECT_TRUE(report.met_damage);
  EXPECT_EQ(report.moved_bytes, 99 * kBlockSize);
  EXPECT_EQ(sector_of(disk_map(), 7 * kBlockSize), bad);
  write(7 * kBlockSize, pattern(1, kBlockSize));
  check();
}

TEST_F(Compact, CanBeStoppedAtEachStep) {
  scatter(600, 1);
  fill_sample();
  const Contents before = contents();
  for (uint64_t most = 0;; most += 1 + most / 4) {
    uint64_t steps = 0;
    const auto outcome = compact(*runtime, [&](std::string_view, uint64_t, uint64_t) {
      return steps++ < most ? Status() : fail(Fault::kInvalid, "stopped");
    });
    ASSERT_TRUE(contents() == before);
    check();
    if (outcome) break;
    ASSERT_TRUE(fails(outcome, Fault::kInvalid, "stopped"));
  }
  EXPECT_LT(runs_in(disk_map(), 600), 60);
}

TEST_F(Compact, RunsOnceAtATime) {
  scatter(100, 1);
  compact_around([&] { EXPECT_TRUE(fails(compact(*runtime), Fault::kBusy)); });
}

TEST_F(Compact, KeepsWhatIsWrittenMeanwhileApartAndIntact) {
  scatter(100, 1);
  compact_around([&] {
    write(5 * kBlockSize, pattern(7, kBlockSize));
    flush();
  });
  const sphere::Geometry& geometry = store().zones().geometry();
  EXPECT_EQ(read(5 * kBlockSize, kBlockSize), pattern(7, kBlockSize));
  for (uint64_t block = 0; block < 100; ++block) {
    EXPECT_EQ(geometry.block_of(sector_of(disk_map(), block * kBlockSize)) ==
                  geometry.block_of(sector_of(disk_map(), 5 * kBlockSize)),
              block == 5);
  }
  check();
}

TEST_F(Compact, FollowsSnapshotsAndRollbacksThatHappenMeanwhile) {
  scatter(100, 1);
  const std::string data = read(0, 100 * kBlockSize);
  VersionId kept{};
  compact_around([&] {
    const VersionId first = snapshot();
    write(0, pattern(2, kBlockSize));
    kept = MUST(runtime->snapshots().roll_back(first, true));
    remove(first);
  });
  EXPECT_TRUE(read(0, data.size()) == data);
  EXPECT_TRUE(read(kept, 0, data.size()) == pattern(2, kBlockSize) + data.substr(kBlockSize));
  EXPECT_EQ(live_sectors(), 101);
  check();
}

TEST_F(Compact, KeepsAHalfReapedSnapshotInStep) {
  constexpr uint64_t kLeaves = 200;
  const auto write_to_each_leaf = [&](uint64_t offset, uint64_t seed) {
    for (uint64_t leaf = kLeaves; leaf-- > 0;) {
      write(leaf * kLeafBytes + offset, pattern(seed + leaf, kBlockSize));
    }
    flush();
  };
  write_to_each_leaf(0, 1000);
  write_to_each_leaf(kBlockSize, 2000);
  compact_around([&] {
    const VersionId pending_deletion = snapshot();
    write_to_each_leaf(0, 3000);
    remove(pending_deletion);
    MUST(runtime->reclaimer().step());
    ASSERT_NE(MUST(runtime->catalog().read()).reaped_leaves, 0);
  });
  EXPECT_EQ(live_sectors(), 2 * kLeaves);
  check();
}

// Adding the polynomial of CRC32C to a block leaves its checksum as it was.
std::string other_with_the_same_checksum(std::string block) {
  constexpr uint64_t kPolynomial = 0x1'05ec'76f1;
  for (size_t i = 0; i < 5; ++i)
    block[i] = static_cast<char>(static_cast<uint8_t>(block[i]) ^ (kPolynomial >> 8 * i));
  return block;
}

TEST_F(Compact, DoesNotRestoreABlockThatCameBackToItsSectorWithTheSameChecksum) {
  scatter(2 * kZoneSectors, 1);
  Sector first = sector_of(disk_map(), 0);
  uint64_t victim = 0;
  for (uint64_t at = 0; at < 2 * kZoneSectors * kBlockSize; at += kBlockSize) {
    if (sector_of(disk_map(), at) < first) first = sector_of(disk_map(), victim = at);
  }
  const std::string newer = other_with_the_same_checksum(read(victim, kBlockSize));
  compact_around([&] {
    discard(0, kGiB);
    flush();
    write(victim, newer);
    flush();
    ASSERT_EQ(sector_of(disk_map(), victim), first);
  });
  EXPECT_TRUE(read(victim, kBlockSize) == newer);
  check();
}

TEST_F(Compact, IsRefusedOnAReadOnlyStore) {
  close();
  options.store.read_only = true;
  open();
  EXPECT_TRUE(fails(compact(*runtime), Fault::kReadOnly));
}

}  // namespace
}  // namespace logstor::test
