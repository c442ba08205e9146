#include "core/check/scrub/scrub.h"

#include <nlohmann/json.hpp>

#include "tests/support/sample_rig.h"
#include "tests/support/status.h"

namespace logstor::test {
namespace {

using testing::Contains, testing::ElementsAre, testing::Field, testing::IsEmpty;

class Scrub : public testing::Test, public SampleRig {
 public:
  Scrub() {
    fill_sample();
    checkpoint();
  }

  ScrubReport run(const ScrubOptions& chosen = {}) const { return MUST(scrub(*runtime, chosen)); }
  std::string state() const { return MUST(report_status(*runtime)).at("state"); }
  Pid disk_map() const { return disk_map_of(*runtime); }
};

TEST_F(Scrub, ReadsEverySectorOnceHoweverManyImagesShareIt) {
  const ScrubReport report = run();
  EXPECT_TRUE(report.is_clean());
  EXPECT_EQ(report.data_bytes, live_sectors() * kBlockSize);
  EXPECT_EQ(report.metadata_bytes, pages().size() * 2 * kBlockSize);
}

TEST_F(Scrub, ListsABadSectorUnderEachImageThatHasIt) {
  spoil(sector_of(disk_map(), 400 * kGiB));
  const Damage::Range range{400 * kGiB, kBlockSize};
  const std::string problem = "they fail their checksum";
  EXPECT_THAT(run().damage.kept(), ElementsAre(Damage{"snapshots/4", range, problem},
                                               Damage{"snapshots/5", range, problem},
                                               Damage{"disk.img", range, problem}));
}

TEST_F(Scrub, ABadSectorCostsItsBlockAloneAndOverwritingCuresIt) {
  write(kGiB, pattern(1, 3 * kBlockSize));
  flush();
  spoil(sector_of(disk_map(), kGiB + kBlockSize));
  EXPECT_EQ(run().damage.count(), 1);
  EXPECT_EQ(state(), "damaged");
  EXPECT_EQ(read(kGiB, kBlockSize), pattern(1, kBlockSize));
  EXPECT_EQ(read(kGiB + 2 * kBlockSize, 100),
            pattern(1, 3 * kBlockSize).substr(2 * kBlockSize, 100));
  EXPECT_THROW(read(kGiB + kBlockSize, 1), std::runtime_error);
  write(kGiB + kBlockSize, pattern(2, kBlockSize));
  EXPECT_TRUE(run().is_clean());
  EXPECT_EQ(state(), "ok");
}

TEST_F(Scrub, JoinsTheUnreadableBlocksOfAFileIntoOneRange) {
  const Pid map = stat("two/large").tree.pid();
  const std::array bad{index_of(sector_of(map, 6 * kBlockSize)),
                       index_of(sector_of(map, 7 * kBlockSize))};
  host.observe([&](const SimulatedDisk::Request& request) {
    const auto is_hit = [&](uint64_t index) {
      return index * kBlockSize - request.offset < request.length;
    };
    const bool fails = request.call == SimulatedDisk::Call::kRead && request.path == "segment" &&
                       std::ranges::any_of(bad, is_hit);
    return fails ? fail(Fault::kIo, "unreadable") : Status();
  });
  EXPECT_THAT(run().damage.kept(), ElementsAre(Damage{"objects/two/large",
                                                      {{6 * kBlockSize, 30'000 - 6 * kBlockSize}},
                                                      "the device cannot read them"}));
  host.observe({});
}

TEST_F(Scrub, HealsOneCopyOfEveryPageLabelAndRootBlockWhetherCachedOrNot) {
  const Contents before = contents();
  const std::vector<sphere::PageId> all = pages();
  for (const bool first : {true, false}) {
    for (const sphere::PageId page : all) spoil(first ? page.sector : second_copy_of(page));
    spoil(Sector{first ? 0U : 3U});
    spoil(Sector{first ? 1U : 2U});
    host.flip_bit("log", first ? 0 : 3 * kBlockSize);
    const ScrubReport report = run();
    EXPECT_TRUE(report.is_clean());
    EXPECT_GE(report.healed, all.size() + 2);  // Its first checkpoint rewrites the root blocks.
  }
  crash();
  EXPECT_THAT(fsck(FsckMode::kInspect).check.findings.messages(), IsEmpty());
  open();
  EXPECT_EQ(contents(), before);
}

TEST_F(Scrub, HealsBothCopiesOfAPageFromTheCache) {
  lose(page_of(stat("one/many/40").content.pid()));
  get("one/many/40");
  EXPECT_EQ(run().healed, 1);
  crash();
  EXPECT_THAT(fsck(FsckMode::kInspect).check.findings.messages(), IsEmpty());
}

TEST_F(Scrub, ListsAllThatALostPageKeepsFromBeingRead) {
  const Contents before = contents();
  const std::vector<sphere::PageId> all = pages();
  close();
  save_files();
  size_t listed = 0;
  for (const sphere::PageId page : all) {
    SCOPED_TRACE(raw(page.sector));
    runtime.reset();
    restore_files();
    lose(page);
    Result<std::unique_ptr<Runtime>> opened = Runtime::open(host, options);
    if (!opened) continue;
    runtime = std::move(*opened);
    const ScrubReport report = run();
    EXPECT_EQ(report.lost_pages, 1);
    if (report.damage.count() == 0) {
      EXPECT_EQ(contents(), before);
    } else {
      EXPECT_THROW(contents(), std::runtime_error);
      ++listed;
    }
  }
  EXPECT_GE(listed, 10);
}

TEST_F(Scrub, OfAReadOnlyStoreCountsBadCopiesAndWritesNothing) {
  const sphere::PageId page = pages().back();
  close();
  spoil(page.sector);
  spoil(Sector{1});
  options.store.read_only = true;
  const uint64_t changes = host.changes();
  open();
  const ScrubReport report = run();
  EXPECT_EQ(report.bad_copies, 2);
  EXPECT_EQ(report.healed, 0);
  EXPECT_EQ(host.changes(), changes);
}

TEST_F(Scrub, MissesNothingWhenSnapshotsComeAndGoAtAnyPoint) {
  for (uint64_t leaf = 0; leaf < 20; ++leaf)
    write(kGiB + leaf * kLeafBytes, pattern(leaf, kBlockSize));
  flush();
  spoil(sector_of(disk_map(), kGiB + 19 * kLeafBytes));
  close();
  save_files();
  for (uint64_t moment = 0, reports = 1; moment < reports; ++moment) {
    runtime.reset();
    restore_files();
    open();
    reports = 0;
    const auto meddle = [&](std::string_view stage, uint64_t, uint64_t) {
      if (stage != "verifying images" || reports++ != moment) return Status();
      snapshot();
      remove(VersionId{moment % 2 == 0 ? 5U : 6U});
      settle();
      return Status();
    };
    EXPECT_THAT(run({0, meddle}).damage.kept(), Contains(Field(&Damage::path, "disk.img")))
        << moment;
  }
}

TEST_F(Scrub, WaitsForItsRateAndCanBeStoppedMeanwhile) {
  uint64_t reports = 0;
  uint64_t reads = 0;
  host.observe([&](const SimulatedDisk::Request& request) {
    if (request.call == SimulatedDisk::Call::kRead && request.path == "segment") ++reads;
    return Status();
  });
  const auto stop_soon = [&](std::string_view, uint64_t, uint64_t) {
    return ++reports < 5 ? Status() : fail(Fault::kBusy, "stopped");
  };
  EXPECT_TRUE(fails(scrub(*runtime, {1, stop_soon}), Fault::kBusy));
  EXPECT_EQ(reads, 2);  // The first page has used up hours.
  host.observe({});
}

}  // namespace
}  // namespace logstor::test
