// Freeing space in a store that has damage, read errors, or a full host that copies on write.
#include "core/blocks/commit/reclaimer.h"

#include <nlohmann/json.hpp>

#include "tests/core/check/repair/repair_rig.h"
#include "tests/support/status.h"

namespace logstor::test {
namespace {

class ReclaimerTest : public testing::Test, public RepairRig {
 protected:
  static constexpr uint64_t kLeaves = 60;
  // A page holds at most this many leaves.
  static constexpr uint64_t kLeavesOnAPage = 7;

  // Writes one block in each leaf, and commits.
  void write_leaves(uint64_t seed) const {
    for (uint64_t leaf = 0; leaf < kLeaves; ++leaf)
      write(leaf * kLeafBytes, pattern(seed + leaf, kBlockSize));
    flush();
  }
  sphere::PageId page_of_leaf(Pid map, uint64_t leaf) const {
    return page_of(leaf_in(*runtime, map, leaf));
  }
  Pid map_of(VersionId id) const { return version_of(*runtime, id).map.pid(); }
  void reopen_without(sphere::PageId page) {
    close();
    lose(page);
    open();
  }
  // Reads of the page fail from now on, or all reads if there is none.
  void reopen_failing(std::optional<sphere::PageId> page) {
    close();
    open();
    host.observe([this, page](const SimulatedDisk::Request& request) -> Status {
      const Sector sector{request.offset / kBlockSize};
      const bool is_hit = !page || sector == page->sector || sector == second_copy_of(*page);
      if (request.call != SimulatedDisk::Call::kRead || !is_hit) return {};
      return fail(Fault::kIo, "a bad sector");
    });
  }
  Json status() const { return MUST(report_status(*runtime)); }
  CatalogRecord catalog() const { return MUST(runtime->catalog().read()); }

  Pid make_large_file(const std::string& path) const {
    put(path, "");
    for (uint64_t leaf = 0; leaf < kLeaves; ++leaf) {
      MUST(file(path)->write(leaf * kLeafBytes, as_bytes(pattern(leaf, 5 * kBlockSize))));
    }
    flush();
    return stat(path).tree.pid();
  }

  ~ReclaimerTest() override { host.observe({}); }
};

TEST_F(ReclaimerTest, ADamagedSnapshotIsFreedAsFarAsItCanBeReadAndHoldsUpNoOther) {
  write_leaves(100);
  const VersionId damaged = snapshot();
  write_leaves(200);
  const VersionId sound = snapshot();
  write_leaves(300);
  reopen_without(page_of_leaf(map_of(damaged), kLeaves / 2));
  remove(damaged);
  settle();
  remove(sound);
  settle();
  EXPECT_EQ(catalog().hidden_count, 0);
  EXPECT_GT(live_sectors(), kLeaves);
  EXPECT_LE(live_sectors(), kLeaves + kLeavesOnAPage);
  EXPECT_EQ(status().at("state"), "damaged");

  const Contents before = contents();
  close();
  open();
  EXPECT_THAT(status().at("warnings").dump(), testing::HasSubstr("logstorfs-fsck -y"));
  close();
  EXPECT_THAT(texts_of(salvage()), testing::IsEmpty());
  EXPECT_EQ(contents(), before);
  EXPECT_EQ(live_sectors(), kLeaves);
  EXPECT_EQ(status().at("warnings").size(), 0);
}

TEST_F(ReclaimerTest, WhatADamagedNeighbourMayShareIsNotFreed) {
  write_leaves(100);
  const VersionId older = snapshot();
  for (uint64_t leaf = 0; leaf < kLeaves; ++leaf) write(leaf * kLeafBytes + kBlockSize, "more");
  const VersionId deleted = snapshot();
  discard(0, kTiB);
  const sphere::PageId page = page_of_leaf(map_of(older), kLeaves / 2);
  reopen_without(page);
  remove(deleted);
  settle();
  EXPECT_EQ(catalog().leaky_versions, 1);
  EXPECT_LE(live_sectors(), kLeaves + kLeavesOnAPage);
  fill(kBlockSize);  // This takes every sector that is free.

  reopen_without(page);  // The same bits flip back.
  for (uint64_t leaf = 0; leaf < kLeaves; ++leaf) {
    EXPECT_TRUE(read(older, leaf * kLeafBytes, kBlockSize) == pattern(100 + leaf, kBlockSize));
  }
}

TEST_F(ReclaimerTest, AVersionWhoseParentsRecordIsLostWaitsAndTheNextHasItsTurn) {
  std::vector<VersionId> taken;
  for (uint64_t round = 0; round < 12; ++round) {
    write(0, pattern(round, kBlockSize));
    taken.push_back(snapshot());
  }
  remove(taken[10]);
  remove(taken[5]);  // This one is first in line.
  reopen_without(page_of(version_of(*runtime, taken[4]).pid));
  settle();
  EXPECT_EQ(catalog().hidden_count, 1);
  EXPECT_EQ(version_id(catalog().pending_deletion), taken[5]);
  EXPECT_EQ(status().at("state"), "damaged");
}

TEST_F(ReclaimerTest, ANodeOnABadSectorIsGivenUp) {
  write_leaves(100);
  const VersionId deleted = snapshot();
  write_leaves(200);
  const sphere::PageId page = page_of_leaf(map_of(deleted), kLeaves / 2);
  remove(deleted);
  reopen_failing(page);
  settle();
  EXPECT_EQ(catalog().hidden_count, 0);
  EXPECT_EQ(catalog().leaky_versions, 1);
}

TEST_F(ReclaimerTest, NothingIsGivenUpWhileTheDeviceIsOutOfReach) {
  write_leaves(100);
  const VersionId deleted = snapshot();
  write_leaves(200);
  remove(deleted);
  reopen_failing(std::nullopt);
  EXPECT_FALSE(MUST(runtime->reclaimer().step()));
  host.observe({});
  settle();
  EXPECT_EQ(live_sectors(), kLeaves);
  check();
}

TEST_F(ReclaimerTest, ARemovedFileWithADamagedMapIsFreedAsFarAsItCanBeRead) {
  make_directory("files");
  const Pid map = make_large_file("files/damaged");
  make_large_file("files/sound");
  reopen_without(page_of_leaf(map, kLeaves / 3));
  unlink("files/damaged");
  unlink("files/sound");
  settle();
  EXPECT_GT(live_sectors(), 0);
  EXPECT_LE(live_sectors(), 5 * kLeavesOnAPage);

  close();
  open();
  MUST(runtime->reclaimer().free_orphans({}));
  EXPECT_EQ(status().at("state"), "damaged");
  close();
  salvage();
  settle();
  EXPECT_EQ(check().live_sectors, 0);
}

TEST_F(ReclaimerTest, ARemovedFileIsFreedOnceAReadErrorHasPassed) {
  make_directory("files");
  reopen_failing(page_of_leaf(make_large_file("files/large"), kLeaves / 3));
  unlink("files/large");
  MUST(runtime->reclaimer().free_orphans({}));
  EXPECT_NE(live_sectors(), 0);
  host.observe({});
  settle();
  EXPECT_EQ(check().live_sectors, 0);
}

TEST_F(ReclaimerTest, TheFilesThatAnEarlierMountLeftAreFoundOnceAReadErrorHasPassed) {
  make_directory("files");
  make_large_file("files/large");
  unlink("files/large");
  flush();
  crash_and_recover();
  host.inject(SimulatedDisk::Mishap::kFailedRead, 0, UINT64_MAX);
  EXPECT_FALSE(MUST(runtime->orphan_cleaner().work()));
  ASSERT_FALSE(host.strikes().empty());
  host.relent();
  settle();
  EXPECT_EQ(check().live_sectors, 0);
}

TEST_F(ReclaimerTest, AFullHostThatCopiesOnWriteRefusesDataAndLetsASnapshotBeDeleted) {
  close();
  host.act_like_btrfs();
  open();
  write(0, pattern(1, 2 * kMiB));
  const VersionId deleted = snapshot();
  write(0, pattern(2, 2 * kMiB));
  settle();
  host.fill_host();
  EXPECT_LT(fill(kBlockSize, kGiB), 64);
  flush();
  checkpoint();
  EXPECT_EQ(status().at("state"), "full");
  remove(deleted);
  settle();
  write(2 * kGiB, pattern(3, kMiB));
  check();
}

}  // namespace
}  // namespace logstor::test
