// One unreadable record of the snapshot tree stops no work on the others, and is always reported.
#include "tests/support/sample_rig.h"

namespace logstor::test {
namespace {

using testing::ElementsAre;

class DamagedTree : public testing::Test, public SampleRig {
 public:
  DamagedTree() : SampleRig(1, small_options(32 * kMiB)) {}

  Snapshots& snapshots() const { return runtime->snapshots(); }
  Clones& clones() const { return runtime->clones(); }
  void take_scheduled(int count) const {
    for (int i = 0; i < count; ++i) MUST(snapshots().create({}, kDiskImage, kScheduled));
  }
  void spoil_version(VersionId id) const { spoil_entry(version_of(*runtime, id).pid); }
  std::vector<uint32_t> readable() const {
    std::vector<uint32_t> numbers;
    VersionScan scan = VersionScan::of_snapshots();
    while (const auto each = snapshots().next(scan)) numbers.push_back(raw(each->number));
    EXPECT_TRUE(fails(scan.damage, Fault::kDamaged));
    return numbers;
  }
};

TEST_F(DamagedTree, ASearchFindsWhatIsBeyondItAndNeverCallsASnapshotAbsent) {
  take_scheduled(4);
  const Identity lost = MUST(snapshots().find(VersionId{2})).identity;
  const Identity sound = MUST(snapshots().find(VersionId{3})).identity;
  spoil_version(VersionId{2});
  EXPECT_THAT(readable(), ElementsAre(1, 3, 4));
  EXPECT_TRUE(runtime->blocks().damage.is_damaged());
  EXPECT_TRUE(MUST(snapshots().find(sound)));
  EXPECT_TRUE(fails(snapshots().find(lost), Fault::kDamaged));
  spoil_version(VersionId{4});
  EXPECT_TRUE(fails(snapshots().resolve("latest"), Fault::kDamaged));
}

TEST_F(DamagedTree, ALostNodeOfTheIndexHidesOnlyItsOwnSnapshots) {
  take_scheduled(kFanout + 1);
  Pid node = MUST(runtime->catalog().read()).versions.pid();
  for (unsigned level = 1; level < kTreeLevels; ++level)
    node = MUST(store().objects().read_reference(node, 0));
  spoil_entry(node);
  EXPECT_THAT(readable(), ElementsAre(kFanout, kFanout + 1));
}

TEST_F(DamagedTree, ADeletionTakesTheSnapshotsThatItCan) {
  take_scheduled(5);
  spoil_version(VersionId{3});
  EXPECT_TRUE(fails(snapshots().remove(std::array{VersionId{1}, VersionId{2}, VersionId{4}}),
                    Fault::kDamaged, "snapshot 2"));
  EXPECT_THAT(readable(), ElementsAre(2, 5));
}

TEST_F(DamagedTree, TheScheduleGoesOnTakingAndPruning) {
  take_scheduled(6);
  spoil_version(VersionId{3});
  write(0, "changed");
  const Time later = std::chrono::system_clock::now() + std::chrono::hours(2);
  EXPECT_TRUE(fails(find_expired(snapshots(), {.last = 2}), Fault::kDamaged));
  EXPECT_TRUE(fails(Scheduler(snapshots()).run({std::chrono::hours(1), {.last = 2}}, later),
                    Fault::kDamaged));
  EXPECT_THAT(readable(), ElementsAre(2, 6, 7));  // Nothing tells whether a clone needs 2.
}

TEST_F(DamagedTree, TheOtherClonesWorkAndTheLostOneIsNotCalledAbsent) {
  const VersionId origin = snapshot();
  MUST(clones().create(origin, "a"));
  const VersionId lost = MUST(clones().create(origin, "lost"));
  MUST(clones().create(origin, "b"));
  const VersionId other_origin = snapshot();
  MUST(clones().create(other_origin, "c"));
  spoil_version(lost);
  for (const size_t known : {4U, 3U}) {
    const CloneList list = clones().list();
    EXPECT_EQ(list.clones.size(), known);
    EXPECT_TRUE(fails(list.damage, Fault::kDamaged));
    EXPECT_TRUE(fails(clones().find("lost"), Fault::kDamaged));
    MUST(MUST(clones().open(MUST(clones().find("b")).image))->write(0, as_bytes("b"), true));
    close();
    open();
  }
  MUST(clones().rename("c", "d"));
  MUST(clones().remove("d"));
}

}  // namespace
}  // namespace logstor::test
