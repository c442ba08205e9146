// Compacting a store with many snapshots, whose maps the compaction keeps track of between batches.
#include "core/maintenance/compact/compact.h"
#include "core/maintenance/compact/map_scan.h"
#include "core/maintenance/compact/mover.h"
#include "tests/support/sample_rig.h"

namespace logstor::test {
namespace {

// Each snapshot rewrites `blocks` blocks at random among the first `span`. As many are written and
// then dropped, which leaves every zone half empty.
void take_snapshots(const EngineRig& rig, std::mt19937_64& random, int count, uint64_t blocks,
                    uint64_t span) {
  for (int i = 0; i < count; ++i) {
    for (uint64_t block = 0; block < blocks; ++block) {
      rig.write(random() % span * kBlockSize, pattern(random(), kBlockSize));
      rig.write(kGiB, pattern(random(), kBlockSize));
    }
    rig.discard(kGiB, kBlockSize);
    rig.snapshot();
  }
}

uint64_t pages_read_to_compact(int snapshots, uint64_t span) {
  const EngineRig rig(small_options(256 * kMiB));
  std::mt19937_64 random(1);
  for (int taken = 0; taken < snapshots; taken += 3) {
    take_snapshots(rig, random, 3, 8, span);
    Clones& clones = rig.runtime->clones();
    const VersionId origin = MUST(rig.runtime->snapshots().resolve("latest")).number;
    MUST(MUST(clones.open(MUST(clones.create(origin, std::to_string(taken)))))
             ->write(0, as_bytes("c")));
  }
  rig.flush();
  const auto pages = [&] { return rig.runtime->store().journal().cache().counters().hits; };
  const uint64_t before = pages();
  const CompactionReport report = MUST(compact(*rig.runtime));
  EXPECT_TRUE(report.is_complete);
  EXPECT_GT(report.released_bytes, 0);
  return pages() - before;
}

TEST(CompactManyVersions, ReadsInProportionToTheSnapshotsAndClones) {
  for (const uint64_t span : {uint64_t{8}, 256 * kLeafBlocks})
    EXPECT_LT(pages_read_to_compact(600, span), 5 * pages_read_to_compact(150, span)) << span;
}

// Each step moves what one batch of the scan lists, and so moves some sectors more than once.
TEST(CompactManyVersions, FollowsTheTreeAsItChangesBetweenBatches) {
  for_each_seed(6, [](uint64_t seed) {
    SampleRig rig(seed, small_options(64 * kMiB));
    Runtime& runtime = *rig.runtime;
    std::mt19937_64 random(seed);
    const uint64_t span = seed % 2 == 0 ? 16 : 4 * kLeafBlocks;
    take_snapshots(rig, random, 12, 4, span);
    const auto any_snapshot = [&] {
      for (;;) {
        const VersionId number{static_cast<uint32_t>(1 + random() % 64)};
        if (runtime.snapshots().find(number)) return number;
      }
    };
    const std::unique_ptr<Mover> mover = MUST(Mover::open(runtime));
    auto scan = std::make_unique<MapScan>(runtime, 8);
    for (int step = 0; step < 100; ++step) {
      const uint64_t choice = random() % 12;
      const std::string clone = std::to_string(random() % 3);
      if (choice < 2) take_snapshots(rig, random, 1, 4, span);
      if (choice == 2) MUST(runtime.snapshots().roll_back(any_snapshot(), true));
      if (choice == 3 && MUST(runtime.snapshots().count()) > 2) rig.remove(any_snapshot());
      if (choice == 4) std::ignore = runtime.clones().create(any_snapshot(), clone);
      if (choice == 5) std::ignore = runtime.clones().remove(clone);
      if (const auto image = runtime.clones().image_of(clone); image && choice >= 9) {
        MUST(MUST(runtime.clones().open(*image))
                 ->write(random() % span * kBlockSize, as_bytes(clone), choice != 9));
      }
      if (random() % 6 == 0) rig.settle();
      {
        const WriteLock lock = runtime.commits().lock_for_write();
        const std::optional<ScanBatch> batch = MUST(scan->next(lock));
        if (!batch) scan = std::make_unique<MapScan>(runtime, 8);
        for (const Mapping& mapping : batch.value_or(ScanBatch{}).mappings)
          mover->add(lock, kNoInode, mapping);
      }
      MUST(mover->run({}, [] { return Status(); }));
      if (step % 10 == 9) rig.check();
    }
    EXPECT_GT(mover->tally().moved, 100);
  });
}

TEST(CompactManyVersions, TheScanMeetsEveryLiveSector) {
  SampleRig rig(1, small_options(32 * kMiB));
  rig.fill_sample();
  std::mt19937_64 random(1);
  take_snapshots(rig, random, 10, 4, kLeafBlocks);
  const VersionId clone = MUST(rig.runtime->clones().create(VersionId{3}, "clone"));
  MUST(MUST(rig.runtime->clones().open(clone))->write(900 * kTiB, as_bytes("far"), true));
  std::set<Sector> met;
  const WriteLock lock = rig.runtime->commits().lock_for_write();
  for (MapScan scan(*rig.runtime, 3); MUST(scan.next(lock));) {
    scan.step_back();
    const ScanBatch again = MUST(scan.next(lock)).value();
    for (const Mapping& mapping : again.mappings) met.insert(mapping.entry.sector());
  }
  EXPECT_EQ(met.size(), rig.live_sectors());
}

}  // namespace
}  // namespace logstor::test
