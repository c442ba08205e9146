// Each test damages one structure through the store's own API, so that no checksum gives it away.
#include "core/check/checker.h"

#include "core/blocks/map/forward_map.h"
#include "tests/support/engine_rig.h"

namespace logstor::test {
namespace {

class CheckerTest : public testing::Test, public EngineRig {
 public:
  CheckerTest() {
    write(0, pattern(1, 8 * kBlockSize));
    MUST(runtime->snapshots().create("label"));
    write(0, pattern(2, kBlockSize));
    check();
    leaf = leaf_in(*runtime, disk_map_of(*runtime), 0);
    sector = entry_in(*runtime, disk_map_of(*runtime), BlockAddress{0}).sector();
    zone = store().zones().geometry().block_of(sector);
    group = MUST(runtime->catalog().zones().find(0));
  }

  sphere::Store& store() const { return runtime->store(); }

  void expect_finding(const std::function<Status(History&)>& damage,
                      const std::string& finding) const {
    History history = MUST(store().begin());
    MUST(damage(history));
    MUST(history.commit());
    EXPECT_THAT(inspect().findings.messages(), testing::Contains(testing::HasSubstr(finding)));
  }

  template <class T, class Change>
  void expect_finding(Pid pid, const Change& change, const std::string& finding) const {
    expect_finding([&](History& history) { return history.modify<T>(pid, change); }, finding);
  }

  Pid leaf;
  Sector sector;
  BasicBlock zone;
  Pid group;
};

TEST_F(CheckerTest, FindsAMappedSectorThatIsNotLive) {
  expect_finding<ZoneGroup>(
      group, [&](ZoneGroup& g) { g.zones[index_of(zone)].live = {}; }, "not live");
}

TEST_F(CheckerTest, FindsALeakedSector) {
  expect_finding<ZoneGroup>(
      group, [&](ZoneGroup& g) { g.zones[index_of(zone)].live.insert(15); }, "no map names it");
}

TEST_F(CheckerTest, FindsASectorWithTwoOwners) {
  expect_finding<MapLeaf>(
      leaf, [](MapLeaf& entries) { entries.set_entry(20, entries.entry(0)); },
      "more than one owner");
}

TEST_F(CheckerTest, FindsAWrongInverseMap) {
  const Pid inverse = MUST(store().objects().read_reference(group, index_of(zone)));
  expect_finding<Le64>(
      inverse, [](Le64& address) { address = 77; }, "in the inverse map");
}

TEST_F(CheckerTest, FindsAWrongCountOfMappedBlocks) {
  const Pid version = version_of(*runtime, VersionId{1}).pid;
  expect_finding<VersionRecord>(
      version, [](VersionRecord& r) { r.mapped_blocks += 1; }, "miscounts");
}

TEST_F(CheckerTest, FindsABrokenSnapshotTree) {
  const Pid version = version_of(*runtime, VersionId{1}).pid;
  expect_finding<VersionRecord>(
      version, [](VersionRecord& r) { r.first_child = 0; }, "not among");
  expect_finding<VersionRecord>(
      version, [](VersionRecord& r) { r.label[0] = 'x'; }, "its label");
}

TEST_F(CheckerTest, FindsAWrongReferenceCount) {
  const sphere::Place entry =
      MUST(store().objects().locate(leaf)).partition.layout.entry(index_of(leaf));
  expect_finding(
      [&](History& history) {
        return history.log().add(entry + offsetof(sphere::IndirectoryEntry, count), 1);
      },
      "count that is off by 1");
}

TEST_F(CheckerTest, FindsALeakedBasicBlock) {
  sphere::BlockAllocator& blocks = store().heap().blocks;
  expect_finding(
      [&](History& history) {
        return blocks.mark_used(history.log(), MUST(blocks.claim(AllocationPriority::kData)));
      },
      "is leaked");
}

TEST_F(CheckerTest, FindsABasicBlockInUseThatIsMarkedFree) {
  expect_finding(
      [&](History& history) { return store().heap().blocks.mark_free(history.log(), zone); },
      "bitmap calls it free");
}

TEST_F(CheckerTest, ReadsDataOnlyWhenAskedTo) {
  host.flip_bit("segment", index_of(sector) * kBlockSize);
  EXPECT_EQ(MUST(logstor::check(*runtime, {})).findings.count(), 0);
  EXPECT_THAT(
      inspect().findings.messages(),
      testing::ElementsAre(testing::MatchesRegex("disk.img: the block at byte 0 .* checksum")));
}

}  // namespace
}  // namespace logstor::test
