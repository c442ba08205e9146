// The log is lost, and some pages hold changes that it can no longer complete.
#include "tests/core/check/repair/repair_rig.h"

namespace logstor::test {
namespace {

using sphere::PageId;

// As if the power had failed before this page's turn.
void take_back(RepairRig& rig, PageId page) {
  const auto old = MUST(rig.host.open("segment.old", sphere::Access::kRead, {}));
  const auto now = MUST(rig.host.open("segment", sphere::Access::kWrite, {}));
  for (const Sector copy : {page.sector, rig.second_copy_of(page)}) {
    sphere::SectorBytes bytes;
    MUST(old->read(index_of(copy) * kBlockSize, bytes));
    MUST(now->write_durably(index_of(copy) * kBlockSize, bytes));
  }
}

TEST(MixedAges, WhatAHalfWrittenCheckpointTurnsIntoZerosIsListed) {
  for (uint64_t round = 0; round < 8; ++round) {
    RepairRig rig;
    rig.make_directory("files");
    for (uint64_t i = 0; i < 4; ++i) rig.write(i * kGiB, pattern(i, kBlockSize));
    rig.snapshot();
    rig.put("files/padding", pattern(0, 1 + round * 500));
    rig.flush();
    rig.checkpoint();
    rig.host.copy("segment", "segment.old");
    if (round % 2 == 0) rig.write(kBlockSize, pattern(9, kBlockSize));
    rig.put("files/new", pattern(9, 1000));
    rig.flush();
    MUST(rig.store().journal().cache().write_back());
    const std::vector<PageId> pages = rig.pages();
    rig.crash();
    rig.save_files();
    for (const PageId page : pages) {
      rig.restore_files();
      take_back(rig, page);
      rig.host.remove("log");
      const Losses losses = rig.salvage();
      SCOPED_TRACE(fmt::format("round {}, sector {}: {}", round, raw(page.sector),
                               testing::PrintToString(texts_of(losses))));
      for (uint64_t i = 0; i < 4 && !is_listed(losses, "disk.img", ""); ++i) {
        EXPECT_TRUE(rig.read(i * kGiB, kBlockSize) == pattern(i, kBlockSize)) << i;
      }
      if (rig.find("files/new") && !is_listed(losses, "objects/files/new", "")) {
        EXPECT_TRUE(rig.get("files/new") == pattern(9, 1000));
      }
      rig.close();
    }
  }
}

TEST(MixedAges, RedoOfADamagedLogLeavesNewerPagesAlone) {
  for (uint64_t size = 1000; size < 9000; size += 1000) {
    SCOPED_TRACE(size);
    RepairRig rig;
    rig.make_directory("files");
    rig.write(0, pattern(0, kBlockSize));
    rig.snapshot();
    rig.checkpoint();
    rig.put("files/early", pattern(1, size));
    rig.flush();
    const sphere::LogWriter& log = rig.store().journal().log();
    const uint64_t damage = log.ring().offset_of(sphere::log_block_of(log.end()));
    rig.write(kBlockSize, pattern(2, kBlockSize));
    rig.put("files/late", pattern(3, 100));
    rig.flush();
    const Contents last = rig.contents();
    MUST(rig.store().journal().cache().write_back());
    rig.crash();
    rig.host.flip_bit("log", damage + 100);
    EXPECT_THAT(texts_of(rig.salvage()), testing::SizeIs(1));
    EXPECT_TRUE(rig.contents() == last);
  }
}

// Its maps are all rewritten, in histories that outgrow the cache.
TEST(MixedAges, ASecondSalvageTrustsTheLogOfTheFirst) {
  sphere::StoreOptions options = small_options();
  options.cache_size = sphere::kMinCacheSize;
  options.log_size = 8 * kMiB;
  RepairRig rig(1, options);
  std::vector<Sector> spoiled;
  for (uint64_t leaf = 0; leaf < 150; ++leaf) {
    rig.write(leaf * kLeafBytes, pattern(leaf, 2 * kBlockSize));
    rig.flush();
    spoiled.push_back(rig.sector_of(disk_map_of(*rig.runtime), leaf * kLeafBytes));
    if (leaf % 10 == 9) rig.snapshot();
  }
  rig.checkpoint();
  rig.crash();
  for (const Sector sector : spoiled) rig.spoil(sector);
  rig.host.copy("segment", "segment.saved");
  rig.host.remove("log");
  const uint64_t start = rig.host.changes();
  rig.salvage();
  const uint64_t changes = rig.host.changes() - start;
  const Contents best = rig.contents();
  rig.close();
  for_each_seed(20, [&](uint64_t seed) {
    rig.host.copy("segment.saved", "segment");
    rig.host.remove("log");
    rig.host.halt_after(std::mt19937_64(seed)() % changes);
    std::ignore = fsck(rig.host, rig.options.store, {FsckMode::kSalvage});
    rig.host.cut_power();
    rig.salvage();
    EXPECT_TRUE(rig.contents() == best);
    rig.close();
  });
}

}  // namespace
}  // namespace logstor::test
