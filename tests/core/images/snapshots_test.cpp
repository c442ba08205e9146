#include "core/images/snapshots.h"

#include "core/images/tree/reaper.h"
#include "tests/support/engine_rig.h"

namespace logstor::test {
namespace {

class SnapshotsTest : public testing::Test, public EngineRig {
 public:
  SnapshotsTest() : EngineRig(small_options(32 * kMiB)) {}

  Snapshots& snapshots() const { return runtime->snapshots(); }
  VersionId resolve(std::string_view name) const { return MUST(snapshots().resolve(name)).number; }
  uint64_t log_end() const { return raw(runtime->store().journal().log().end()); }
};

TEST_F(SnapshotsTest, NumbersAreNeverReused) {
  EXPECT_EQ(raw(snapshot()), 1);
  remove(snapshot());
  settle();
  EXPECT_EQ(raw(resolve("latest")), 1);
  crash_and_recover();
  EXPECT_EQ(raw(snapshot()), 3);
}

TEST_F(SnapshotsTest, LabelsAreUniqueAndFreeAgainAfterDeletion) {
  const VersionId first = MUST(snapshots().create("déjà vu"));
  EXPECT_TRUE(fails(snapshots().create("déjà vu"), Fault::kExists, "snapshot 1"));
  EXPECT_EQ(resolve("déjà vu"), first);
  remove(first);
  EXPECT_TRUE(fails(snapshots().resolve("déjà vu"), Fault::kNotFound));
  EXPECT_EQ(raw(MUST(snapshots().create("déjà vu"))), 2);
}

TEST_F(SnapshotsTest, LabelsThatCouldBeMisreadAreRefused) {
  for (const std::string& label : std::vector<std::string>{
           "", "7", "latest", ".", "..", "a/b", "a\nb", "\x1b[2J", "\xff", std::string(129, 'x')}) {
    EXPECT_TRUE(fails(snapshots().create(label), Fault::kInvalid)) << label;
  }
}

TEST_F(SnapshotsTest, ThousandsOfLabelsAreFoundAndDeletedInAnyOrder) {
  std::vector<std::string> labels;
  std::mt19937_64 random(1);
  for (int i = 0; i < 1500; ++i)
    MUST(snapshots().create(labels.emplace_back(fmt::format("n{}", random()))));
  std::shuffle(labels.begin(), labels.end(), random);
  for (const std::string& label : labels) remove(resolve(label));
  settle();
  EXPECT_EQ(check().census.objects, 8);
}

TEST_F(SnapshotsTest, CreatingOneCostsTheSameWhateverTheDiskHolds) {
  snapshot();
  const uint64_t start = log_end();
  snapshot();
  const uint64_t cost_when_empty = log_end() - start;
  for (uint64_t i = 0; i < 1000; ++i) write(i * kMiB, pattern(i, kBlockSize));
  flush();
  const uint64_t before = log_end();
  snapshot();
  EXPECT_EQ(log_end() - before, cost_when_empty);
}

TEST_F(SnapshotsTest, DeletingInAnyOrderFreesExactlyWhatWasPromised) {
  for_each_seed(10, [](uint64_t seed) {
    EngineRig rig;
    std::mt19937_64 random(seed);
    std::map<VersionId, std::string> kept;
    for (int i = 0; i < 6; ++i) {
      for (int j = 0; j < 20; ++j)
        rig.write(random() % 128 * kBlockSize, pattern(random(), kBlockSize));
      kept[rig.snapshot()] = rig.read(0, kMiB);
    }
    while (!kept.empty()) {
      const auto victim = std::next(kept.begin(), static_cast<ptrdiff_t>(random() % kept.size()));
      const uint64_t promised = MUST(rig.runtime->snapshots().freeable_bytes(victim->first));
      const uint64_t before = rig.live_sectors();
      rig.remove(kept.extract(victim).key());
      rig.settle();
      EXPECT_EQ((before - rig.live_sectors()) * kBlockSize, promised);
      for (const auto& [number, bytes] : kept) EXPECT_TRUE(rig.read(number, 0, kMiB) == bytes);
      rig.check();
    }
  });
}

TEST_F(SnapshotsTest, RollbackSavesThePresentAndKeepsNewerSnapshots) {
  write(0, "one");
  const VersionId one = snapshot();
  write(0, "two");
  const VersionId two = snapshot();
  write(2 * kTiB, "unflushed");
  const VersionId saved = MUST(snapshots().roll_back(one, true));
  crash_and_recover();
  EXPECT_EQ(read(0, 3), "one");
  EXPECT_EQ(open_disk(*runtime)->size(), kTiB);
  EXPECT_EQ(read(two, 0, 3), "two");
  EXPECT_EQ(read(saved, 2 * kTiB, 9), "unflushed");
  EXPECT_EQ(MUST(snapshots().parent_of(saved)), two);
  EXPECT_EQ(MUST(snapshots().parent_of(snapshot())), one);
}

TEST_F(SnapshotsTest, ADeletedForkStaysHiddenUntilABranchGoes) {
  write(0, pattern(1, kBlockSize));
  const VersionId fork = snapshot();
  write(0, pattern(2, kBlockSize));
  const VersionId branch = MUST(snapshots().roll_back(fork, true));
  write(0, pattern(3, kBlockSize));
  remove(fork);
  settle();
  EXPECT_TRUE(fails(snapshots().open(fork), Fault::kNotFound));
  EXPECT_EQ(MUST(snapshots().hidden_bytes()), kBlockSize);
  remove(branch);
  settle();
  EXPECT_EQ(MUST(snapshots().hidden_bytes()), 0);
  EXPECT_EQ(check().live_sectors, 1);
}

TEST_F(SnapshotsTest, WhatIsOpenIsNeitherRolledBackNorDeleted) {
  const std::array numbers{snapshot(), snapshot()};
  const auto disk = open_disk(*runtime);
  const auto second = MUST(snapshots().open(numbers[1]));
  EXPECT_TRUE(fails(snapshots().roll_back(numbers[0], false), Fault::kBusy));
  EXPECT_TRUE(fails(snapshots().remove(numbers), Fault::kBusy, "snapshot 2"));
  EXPECT_TRUE(snapshots().find(numbers[0]));
}

TEST_F(SnapshotsTest, TheDiskIsWrittenOnBothSidesOfAHalfReapedParent) {
  constexpr uint64_t kLeaves = 200;
  const auto rewrite = [&](uint64_t slot, uint64_t version) {
    for (uint64_t leaf = 0; leaf < kLeaves; ++leaf) {
      write(offset_of(first_block_of(leaf) + slot), pattern(leaf + version, kBlockSize));
    }
    flush();
  };
  rewrite(0, 1);
  const VersionId grandparent = snapshot();
  rewrite(1, 2);
  rewrite(2, 3);
  const VersionId parent = snapshot();
  rewrite(2, 4);
  remove(parent);
  MUST(runtime->reclaimer().step());
  ASSERT_NE(MUST(runtime->catalog().read()).reaped_leaves, 0);
  rewrite(0, 5);
  rewrite(1, 6);
  check();
  settle();
  EXPECT_EQ(check().live_sectors, 4 * kLeaves);
  EXPECT_EQ(read(grandparent, 0, kBlockSize), pattern(1, kBlockSize));
}

TEST_F(SnapshotsTest, ABatchDeletionKeepsReadersOutForFarFewerLogWritesThanSnapshots) {
  std::vector<VersionId> numbers(120);
  std::ranges::generate(numbers, [&] { return snapshot(); });
  const uint64_t before = host.changes();
  MUST(snapshots().remove(numbers));
  EXPECT_LT(host.changes() - before, numbers.size() / 2);
  crash_and_recover();
  EXPECT_EQ(MUST(snapshots().count()), 0);
  settle();
  check();
}

TEST_F(SnapshotsTest, FreeingOneOfManySiblingsDoesNotReadTheOthers) {
  const VersionId origin = snapshot();
  const auto add_siblings = [&](size_t count) {
    std::vector<VersionId> siblings(count);
    std::ranges::generate(siblings, [&] { return MUST(snapshots().roll_back(origin, true)); });
    settle();
    return siblings;
  };
  const auto pages_read_to_free = [&](VersionId number) {
    const auto pages = [&] { return runtime->store().journal().cache().counters().hits; };
    const uint64_t before = pages();
    remove(number);
    while (MUST(reap_some(runtime->blocks()))) {
    }
    return pages() - before;
  };
  const std::vector<VersionId> oldest = add_siblings(6);
  const uint64_t among_few = pages_read_to_free(oldest[3]);
  add_siblings(300);
  EXPECT_LT(pages_read_to_free(oldest[2]), 2 * among_few);
  EXPECT_LT(pages_read_to_free(oldest[1]), 2 * among_few);

  // An older release leaves the hint as it was.
  MUST(runtime->commits().edit(kMiB / 16, [&](const MapWriteToken& token, History& history) {
    return VersionEditor(runtime->catalog(), token, history)
        .modify(oldest[0], [&](VersionRecord& r) { r.previous_sibling = raw(oldest[5]); });
  }));
  pages_read_to_free(oldest[0]);
  check();
}

TEST_F(SnapshotsTest, WhatARollbackSavesIsMarkedAndIsTheLatest) {
  const VersionId first = snapshot();
  const VersionId saved = MUST(snapshots().roll_back(first, true));
  EXPECT_EQ(resolve("latest"), saved);
  EXPECT_TRUE(MUST(snapshots().find(saved)).has(kSavedByRollback));
  EXPECT_FALSE(MUST(snapshots().find(snapshot())).has(kSavedByRollback));
}

}  // namespace
}  // namespace logstor::test
