// Commits that meet a fault.

#include <nlohmann/json.hpp>

#include "tests/support/engine_rig.h"
#include "tests/support/status.h"

namespace logstor::test {
namespace {

using Call = SimulatedDisk::Call;

TEST(CommitFaults, AReadErrorAnywhereInACommitNeverTurnsFlushedDataIntoZeros) {
  constexpr uint64_t kLeaves = 250;
  for (uint64_t first_bad = 0;; ++first_bad) {
    EngineRig rig(small_options(16 * kMiB));
    for (uint64_t leaf = 0; leaf < kLeaves; ++leaf) {
      rig.write(leaf * kLeafBytes, pattern(leaf, kBlockSize));
    }
    rig.snapshot();
    rig.close();
    rig.open();  // With a cold cache.
    rig.write(kBlockSize, pattern(1000, kBlockSize));

    uint64_t reads = 0;
    rig.host.observe([&](const SimulatedDisk::Request& request) -> Status {
      if (request.call != Call::kRead || request.path != "segment") return {};
      const uint64_t number = reads++;  // Two fail, to take in both copies of a page.
      if (number == first_bad || number == first_bad + 1) return fail(Fault::kIo, "read error");
      return {};
    });
    std::ignore = rig.runtime->disk().flush();
    rig.host.observe({});
    if (reads <= first_bad) return;

    const std::unique_ptr<Image> disk = open_disk(*rig.runtime);
    for (uint64_t leaf = 0; leaf < kLeaves; ++leaf) {
      ASSERT_TRUE(read_text(*disk, leaf * kLeafBytes, kBlockSize) == pattern(leaf, kBlockSize))
          << "after read " << first_bad << " failed";
    }
  }
}

TEST(CommitFaults, AFlushThatFindsItsDataLostFailsAndKeepsTheOldBlock) {
  EngineRig rig;
  rig.write(0, pattern(1, kBlockSize));
  rig.flush();
  uint64_t written_at = 0;
  rig.host.observe([&](const SimulatedDisk::Request& request) {
    if (request.call == Call::kWrite) written_at = request.offset;
    return Status();
  });
  rig.write(0, pattern(2, kBlockSize));
  MUST(rig.runtime->store().zones().drain());
  rig.host.observe({});
  rig.host.flip_bit("segment", written_at);
  EXPECT_FALSE(rig.runtime->disk().flush().has_value());
  rig.crash_and_recover();
  EXPECT_TRUE(rig.read(0, kBlockSize) == pattern(1, kBlockSize));
}

TEST(CommitFaults, TheMountAfterAFailedFlushDoesNotBelieveTheHostsCache) {
  for_each_seed(24, [](uint64_t seed) {
    EngineRig rig(small_options(), seed);
    rig.write(0, pattern(1, kBlockSize));
    rig.flush();
    rig.host.inject(SimulatedDisk::Mishap::kFailedFlush, seed % 4);
    ASSERT_FALSE(rig.runtime->store().journal().checkpointer().checkpoint());
    rig.host.kill_process();
    rig.runtime.reset();
    rig.open();
    rig.close();
    rig.crash_and_recover();
    rig.check();
    EXPECT_EQ(rig.runtime->store().journal().cache().counters().healed, 0);
    EXPECT_TRUE(rig.read(0, kBlockSize) == pattern(1, kBlockSize));
  });
}

TEST(CommitFaults, StatusSaysWhyTheStoreStoppedEvenIfTheNamespacesCannotBeRead) {
  EngineRig rig;
  MUST(rig.runtime->namespaces().create({kObjectsDirectory, "kept"}, {S_IFDIR | 0755}));
  rig.close();
  rig.open();  // With a cold cache.
  rig.host.inject(SimulatedDisk::Mishap::kFailedRead, 0, UINT64_MAX);
  rig.runtime->store().health().stop({Fault::kIo, "the cause"});
  ASSERT_FALSE(rig.runtime->namespaces().describe());
  const nlohmann::ordered_json status = MUST(report_status(*rig.runtime));
  EXPECT_EQ(status["state"], "read-only");
  EXPECT_THAT(status["reason"].dump(), testing::HasSubstr("the cause"));
}

TEST(CommitFaults, AStoppedStoreWhoseCacheIsAllDirtyDoesNotCallItsOtherPagesLost) {
  sphere::test::StoreRig rig;
  sphere::PageCache& cache = rig.store->journal().cache();
  for (uint64_t sector = 1000; cache.dirty_pages() < cache.capacity(); ++sector) {
    MUST(cache.latch_new({Sector{sector}, sphere::kAnchorPlace.page.type})).change();
  }
  rig.store->health().stop({Fault::kIo, "the cause"});
  EXPECT_TRUE(cache.scrub(sphere::kAnchorPlace.page));
}

TEST(CommitFaults, AWriteUnderADamagedLeafLeavesTheRestReadable) {
  EngineRig rig(small_options(16 * kMiB));
  for (uint64_t leaf = 0; leaf < 100; ++leaf)
    rig.write(leaf * kLeafBytes, pattern(leaf, kBlockSize));
  rig.flush();
  const ObjectReader& objects = rig.runtime->store().objects();
  const Pid leaf = leaf_in(*rig.runtime, disk_map_of(*rig.runtime), 50);
  const Sector page = MUST(objects.locate(leaf))
                          .partition.layout.object_space(MUST(objects.locate(leaf)).entry.offset)
                          .page.sector;
  const uint64_t copy_distance = rig.runtime->store().zones().geometry().pages_per_block();
  rig.close();
  for (const uint64_t sector : {raw(page), raw(page) + copy_distance}) {
    rig.host.flip_bit("segment", sector * kBlockSize + 100);
  }
  rig.open();
  std::string text(kBlockSize, '?');
  ASSERT_TRUE(fails(open_disk(*rig.runtime)->read(50 * kLeafBytes, as_mutable_bytes(text)),
                    Fault::kDamaged));
  ASSERT_TRUE(rig.read(0, kBlockSize) == pattern(0, kBlockSize));

  std::ignore = rig.try_write(50 * kLeafBytes, pattern(1, kBlockSize));
  std::ignore = rig.runtime->disk().flush();
  EXPECT_GE(rig.runtime->disk().reader().count_mapped(), 100);
  EXPECT_TRUE(report_status(*rig.runtime));
  EXPECT_TRUE(rig.read(0, kBlockSize) == pattern(0, kBlockSize));
}

}  // namespace
}  // namespace logstor::test
