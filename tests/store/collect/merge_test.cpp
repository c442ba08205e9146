// Thin partitions, and the shared basic blocks that they are merged into.
#include <thread>

#include "store/bulk/evolution.h"
#include "store/check/page_scrub.h"
#include "store/membership/evacuation.h"
#include "tests/support/store_rig.h"

namespace sphere::test {
namespace {

// Each of some 60 partitions is left with one small object.
struct ThinRig : StoreRig {
  static constexpr uint16_t kObjects = 480;
  static constexpr uint32_t kSize = 3400;

  explicit ThinRig(uint64_t seed = 1, StoreOptions chosen = small_options())
      : StoreRig(seed, std::move(chosen)), pids(plant(kObjects, kSize)) {
    History history = MUST(store->begin());
    PartitionId last{};
    for (size_t slot = 0; slot < pids.size(); ++slot) {
      if (std::exchange(last, partition_of(pids[slot])) != partition_of(pids[slot])) {
        MUST(history.write(pids[slot], 0, as_bytes(pattern(slot, kSize))));
        kept.push_back(slot);
      } else {
        MUST(history.write_reference(root(), slot, kNullPid));
      }
    }
    MUST(history.commit());
  }

  Pid root() const { return MUST(store->objects().root()); }
  uint64_t used_blocks() const {
    return store->heap().blocks.total() - store->heap().blocks.free();
  }
  PartitionEntry entry_of(size_t slot) const {
    return MUST(store->objects().open(partition_of(pids[slot]))).entry;
  }
  void collect() const { MUST(store->collector().collect_all()); }
  void drop(const std::function<bool(size_t)>& is_dropped) {
    History history = MUST(store->begin());
    std::vector<size_t> left;
    for (size_t i = 0; i < kept.size(); ++i) {
      if (!is_dropped(i)) left.push_back(kept[i]);
      if (is_dropped(i)) MUST(history.write_reference(root(), kept[i], kNullPid));
    }
    MUST(history.commit());
    kept = left;
  }
  void expect_whole() const {
    for (const size_t slot : kept)
      EXPECT_TRUE(get(pids[slot], kSize) == pattern(slot, kSize)) << slot;
    check();
  }
  // Destroys both copies of a page, and repairs the store without giving anything up.
  void repair_without(Sector page) {
    const Sector second_copy = store->heap().geometry.second_copy_of(page);
    close();
    for (const Sector copy : {page, second_copy})
      disk.flip_bit("segment", index_of(copy) * kSectorSize);
    Repair repair;
    store = MUST(Store::open_to_repair(disk, options, repair));
  }

  std::vector<Pid> pids;
  std::vector<size_t> kept;  // Slots of the root.
};

TEST(Merge, ThinPartitionsGiveTheirBlocksBackAndKeepTheirObjects) {
  ThinRig rig;
  ASSERT_GT(rig.used_blocks(), rig.kept.size());
  rig.collect();
  // A block of 64 KiB takes three partitions of two pages.
  EXPECT_LE(rig.used_blocks(), rig.kept.size() / 3 + 6);
  rig.crash_and_recover();
  rig.expect_whole();
}

TEST(Merge, TheBackgroundCollectorDoesItByItself) {
  StoreOptions options = small_options();
  options.background_threads = true;
  const ThinRig rig(1, options);
  const auto deadline = std::chrono::steady_clock::now() + std::chrono::minutes(2);
  while (rig.used_blocks() > rig.kept.size() / 2 && std::chrono::steady_clock::now() < deadline) {
    std::this_thread::sleep_for(std::chrono::milliseconds(20));
  }
  EXPECT_LE(rig.used_blocks(), rig.kept.size() / 2);
}

TEST(Merge, AStoreWithoutTheFeatureKeepsItsFormatUntilItGetsIt) {
  StoreOptions options = small_options();
  options.known_features.clear();
  ThinRig rig(1, options);
  rig.close();
  rig.options = small_options();
  rig.open();
  rig.collect();
  EXPECT_GT(rig.used_blocks(), rig.kept.size());
  MUST(rig.store->features().enable(kFeatures));
  rig.collect();
  EXPECT_LT(rig.used_blocks(), rig.kept.size() / 2);
  rig.expect_whole();
}

TEST(Merge, ATenantsObjectsCanChangeAndNoNewOneJoinsThem) {
  ThinRig rig;
  rig.collect();
  rig.close();
  rig.open();
  const size_t slot = rig.kept[10];
  ASSERT_TRUE(rig.entry_of(slot).is_tenant());
  rig.put(rig.pids[slot], "changed");
  {
    History history = MUST(rig.store->begin());
    for (int count = 0; count < 50; ++count) {
      const Pid added = MUST(history.allocate(Shape::scalar(2000)));
      EXPECT_FALSE(MUST(rig.store->objects().open(partition_of(added))).entry.is_tenant());
    }
  }
  rig.crash_and_recover();
  EXPECT_EQ(rig.get(rig.pids[slot], 7), "changed");
}

TEST(Merge, SharedBlocksThatThinOutAreMergedAgainAndEmptyOnesAreFreed) {
  ThinRig rig;
  rig.collect();
  rig.drop([](size_t i) { return i % 4 != 0; });
  rig.collect();
  EXPECT_LE(rig.used_blocks(), rig.kept.size() / 2 + 6);
  rig.expect_whole();
  rig.drop([](size_t /*i*/) { return true; });
  rig.collect();
  EXPECT_LE(rig.used_blocks(), 5);
  rig.check();
}

TEST(Merge, CollectingTenantsDoesNotUseUpTheLastBlocksOfAFullStore) {
  ThinRig rig;
  rig.collect();
  BlockAllocator& blocks = rig.store->heap().blocks;
  std::vector<BasicBlock> taken;
  while (const Result<BasicBlock> block = blocks.claim(AllocationPriority::kMetadata))
    taken.push_back(*block);
  const uint64_t free = blocks.free();
  for (size_t first = 0; first < 3; ++first) {
    for (size_t i = first; i < rig.kept.size(); i += 3)
      EXPECT_TRUE(MUST(rig.store->collector().move(partition_of(rig.pids[rig.kept[i]]))));
    MUST(rig.store->heap().free_vacated_blocks());
    EXPECT_GE(blocks.free() + 1, free);  // The open block may be a new one.
  }
  rig.store->heap().free_blocks(taken);
  rig.expect_whole();
}

TEST(Merge, AMergedStoreWritesNothingMore) {
  ThinRig rig;
  rig.collect();
  const uint64_t changes = rig.disk.changes();
  rig.collect();
  EXPECT_EQ(rig.disk.changes(), changes);
}

TEST(Merge, APowerCutOrAFailedWriteAtAnyPointLosesNothing) {
  for_each_seed(40, [](uint64_t seed) {
    ThinRig rig(seed);
    for (const PartitionId id : MUST(rig.store->heap().object_partitions())) {
      MUST(rig.store->collector().collect(id));
    }
    const uint64_t after = std::mt19937_64(seed)() % 400;
    seed % 2 == 0 ? rig.disk.halt_after(after)
                  : rig.disk.inject(SimulatedDisk::Mishap::kFailedWrite, after);
    std::ignore = rig.store->collector().merge_thin();
    rig.crash_and_recover();
    rig.expect_whole();
    rig.collect();
    EXPECT_LT(rig.used_blocks(), rig.kept.size() / 2);
    rig.expect_whole();
  });
}

TEST(Merge, ARepairFindsTheTenantsOfALostTablePage) {
  ThinRig rig;
  rig.collect();
  rig.drop([](size_t i) { return i % 5 == 1; });
  rig.collect();
  rig.repair_without(
      MUST(rig.store->heap().partitions.place_of(partition_of(rig.root()))).page.sector);
  rig.expect_whole();
}

TEST(Merge, AScrubFindsALostListOfTenantsAndARepairRebuildsIt) {
  ThinRig rig;
  rig.collect();
  const Geometry geometry = rig.store->heap().geometry;
  const Sector list =
      tenant_list_page(geometry, BasicBlock{rig.entry_of(rig.kept[10]).block.value()}).sector;
  rig.close();
  {
    SimulatedDisk damaged(1, rig.disk);
    for (const Sector copy : {list, geometry.second_copy_of(list)})
      damaged.flip_bit("segment", index_of(copy) * kSectorSize);
    const std::unique_ptr<Store> store = MUST(Store::open(damaged, rig.options));
    int lost = 0;
    MUST(scrub_pages(store->heap(), {[](uint64_t /*bytes*/) { return Status(); },
                                     [&](const Error& /*error*/) { ++lost; }}));
    EXPECT_EQ(lost, 1);
    Findings findings;
    MUST(check_heap(store->heap(), findings));
    EXPECT_EQ(findings.count(), 1);
  }
  rig.open();
  rig.repair_without(list);
  rig.expect_whole();
}

TEST(Merge, AnEvolutionTakesTenantsOutOfTheirBlocks) {
  ThinRig rig;
  rig.collect();
  const auto widen = [](Pid /*pid*/, const Layout& now) {
    return now.size == ThinRig::kSize ? std::optional(Layout::scalar(now.size + 8)) : std::nullopt;
  };
  const auto convert = [](Bytes from, MutableBytes to) {
    copy_bytes(from, to);
    return Status();
  };
  EXPECT_EQ(MUST(reshape(*rig.store, widen, convert)), rig.kept.size());
  rig.expect_whole();
  rig.collect();
  EXPECT_LT(rig.used_blocks(), rig.kept.size() / 2);
}

TEST(Merge, TenantsLeaveASegmentThatIsRemovedAndStayMerged) {
  StoreOptions options = small_options(2 * kMiB);
  options.segments.push_back({SegmentId{1}, "second", 8 * kMiB});
  ThinRig rig(1, options);
  rig.collect();
  const uint64_t used = rig.used_blocks();
  const auto evacuation = MUST(Evacuation::begin(rig.store->membership(), SegmentId{1}));
  ASSERT_FALSE(MUST(evacuation->partitions_left()).empty());
  for (const PartitionId id : MUST(evacuation->partitions_left()))
    MUST(rig.store->collector().move(id));
  MUST(evacuation->move_tables_and_spares());
  EXPECT_EQ(evacuation->blocks_left(), 0);
  EXPECT_LE(rig.used_blocks(), used + 1);
  rig.expect_whole();
}

TEST(Merge, ADamagedPartitionIsReportedAndKeepsNoOtherFromMerging) {
  ThinRig rig;
  const Sector page = MUST(rig.store->objects().open(partition_of(rig.pids[rig.kept[5]])))
                          .layout.object_space(0)
                          .page.sector;
  const Sector second_copy = rig.store->heap().geometry.second_copy_of(page);
  rig.close();
  for (const Sector copy : {page, second_copy})
    rig.disk.flip_bit("segment", index_of(copy) * kSectorSize);
  rig.open();
  EXPECT_TRUE(fails(rig.store->collector().collect_all(), Fault::kDamaged));
  EXPECT_TRUE(rig.store->collector().damage());
  EXPECT_LT(rig.used_blocks(), rig.kept.size() / 2);
}

}  // namespace
}  // namespace sphere::test
