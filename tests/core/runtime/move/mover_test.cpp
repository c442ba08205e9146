// Moving sectors beside another Mover, and past damaged maps.
#include "core/runtime/move/mover.h"

#include "core/runtime/move/drain.h"
#include "tests/support/sample_rig.h"

namespace logstor::test {
namespace {

struct MoverRig : SampleRig {
  static constexpr uint64_t kFar = kTiB;

  // A snapshot and the disk share a block at 0 and one at kFar, through nodes of their own.
  MoverRig() : SampleRig(1, small_options(32 * kMiB)) {
    for (const uint64_t offset : {uint64_t{0}, kFar}) write(offset, pattern(offset, kBlockSize));
    saved = snapshot();
    for (const uint64_t offset : {kBlockSize, kFar + kBlockSize})
      write(offset, pattern(offset, kBlockSize));
    make_directory("files");
    for (const char* name : {"files/first", "files/second"}) put(name, pattern(7, 64 * kKiB));
    flush();
  }

  std::unique_ptr<Mover> open_mover(Zones::WatcherRole role = Zones::WatcherRole::kCommand) const {
    return MUST(Mover::open(runtime->map_owners(), role));
  }
  // Returns how many sectors were moved.
  uint64_t move_everything() const {
    const std::unique_ptr<Mover> mover = open_mover();
    MUST(drain_zones(
        *mover, [](BasicBlock) { return true; }, {}, [] { return Status(); }));
    return mover->tally().moved;
  }
  Sector disk_sector(uint64_t offset) const { return sector_of(disk_map_of(*runtime), offset); }
  TreePath saved_path(uint64_t offset) const {
    const WriteLock lock = runtime->commits().lock_for_write();
    const Pid map = MUST(runtime->tree(lock).map_of(saved));
    return MUST(find_path(lock, map, leaf_of(block_of(offset))));
  }

  static constexpr uint64_t kFileSectors = 64 * kKiB / kBlockSize;
  VersionId saved;
};

TEST(Mover, FindsTheLeavesOfASectorThatTheOtherMoverHasMoved) {
  MoverRig rig;
  const std::array movers{rig.open_mover(), rig.open_mover(Zones::WatcherRole::kPacking)};
  for (size_t turn = 0; turn < 4; ++turn) {
    Mover& mover = *movers[turn % 2];
    const MapEntry before = entry_in(*rig.runtime, disk_map_of(*rig.runtime), block_of(0));
    mover.add(rig.runtime->commits().lock_for_write(), kNoInode, {block_of(0), before});
    MUST(mover.run({}, [] { return Status(); }));
    EXPECT_NE(rig.disk_sector(0), before.sector());
    rig.check();
  }
}

TEST(Mover, LeavesOnlyWhatADamagedNodeOfASnapshotMayName) {
  for (size_t level = 1; level <= kTreeLevels; ++level) {
    MoverRig rig;
    const Pid node = rig.saved_path(0)[level];
    const bool covers_both = node == rig.saved_path(MoverRig::kFar)[level];
    const Sector near = rig.disk_sector(0);
    rig.spoil_entry(node);
    EXPECT_EQ(rig.move_everything(), 2 * MoverRig::kFileSectors + (covers_both ? 0 : 2)) << level;
    EXPECT_EQ(rig.disk_sector(0), near);
    EXPECT_TRUE(rig.runtime->blocks().damage.is_damaged());
  }
}

TEST(Mover, MovesFilesThoughAVersionCannotBeRead) {
  MoverRig rig;
  rig.spoil_entry(
      MUST(rig.runtime->tree(rig.runtime->commits().lock_for_write()).read(rig.saved)).pid);
  EXPECT_EQ(rig.move_everything(), 2 * MoverRig::kFileSectors);
  EXPECT_TRUE(rig.runtime->blocks().damage.is_damaged());
}

TEST(Mover, GoesOnBehindADamagedFile) {
  MoverRig rig;
  rig.spoil_entry(MUST(rig.runtime->map_owners().map_of(MUST(rig.find("files/first")))));
  EXPECT_EQ(rig.move_everything(), MoverRig::kFileSectors + 4);
  EXPECT_TRUE(rig.get("files/second") == pattern(7, 64 * kKiB));
  EXPECT_TRUE(rig.runtime->blocks().damage.is_damaged());
}

TEST(Mover, GoesOnBehindADamagedNamespace) {
  MoverRig rig;
  rig.make_directory("later");
  rig.put("later/file", pattern(8, 64 * kKiB));
  rig.flush();
  const NamespaceId space = namespace_of(MUST(rig.find("files")));
  rig.spoil_entry(MUST(rig.runtime->inodes().read([&](const InodeView& view) {
                    return view.space(space);
                  })).inodes.pid());
  EXPECT_EQ(rig.move_everything(), MoverRig::kFileSectors + 4);
  EXPECT_TRUE(rig.runtime->blocks().damage.is_damaged());
}

}  // namespace
}  // namespace logstor::test
