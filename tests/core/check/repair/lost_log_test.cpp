#include "tests/core/check/repair/repair_rig.h"

namespace logstor::test {
namespace {

using testing::Contains, testing::ElementsAre, testing::HasSubstr, testing::IsEmpty;

class LostLog : public testing::Test, public RepairRig {
 public:
  LostLog() {
    fill_sample();
    checkpoint();
  }

  // Each commit writes to a place of its own. Returns the state before each, and where its records
  // start.
  std::vector<std::pair<Contents, uint64_t>> commit_some() const {
    std::vector<std::pair<Contents, uint64_t>> moments;
    for (uint64_t i = 0; i < 5; ++i) {
      const sphere::LogWriter& log = store().journal().log();
      moments.emplace_back(contents(), log.ring().offset_of(sphere::log_block_of(log.end())));
      write(kGiB + i * kBlockSize, pattern(i, kBlockSize));
      flush();
    }
    return moments;
  }

  void expect_refusal_until_salvaged() {
    EXPECT_FALSE(Runtime::open(host, options));
    const uint64_t changes = host.changes();
    EXPECT_NE(fsck(FsckMode::kInspect).check.findings.count(), 0);
    EXPECT_TRUE(fsck(FsckMode::kPreen).check.findings.has_losses());
    EXPECT_EQ(host.changes(), changes);
  }

  void overwrite_log(uint64_t offset, const std::string& bytes) {
    MUST(
        MUST(host.open("log", sphere::Access::kWrite, {}))->write_durably(offset, as_bytes(bytes)));
  }
};

TEST_F(LostLog, OfAStoreThatWasClosedCostsNothing) {
  const Contents before = contents();
  close();
  host.remove("log");
  expect_refusal_until_salvaged();
  EXPECT_THAT(salvage(), IsEmpty());
  EXPECT_EQ(contents(), before);
  expect_to_work();
}

TEST_F(LostLog, AfterACrashLeavesTheStoreAsItWasAtTheCheckpoint) {
  const Contents at_checkpoint = commit_some().front().first;
  crash();
  save_files();
  const std::array<std::function<void()>, 3> mishaps{
      [&] { host.remove("log"); },
      [&] { MUST(MUST(host.open("log", sphere::Access::kWrite, {}))->resize(4 * kBlockSize)); },
      [&] { overwrite_log(0, pattern(1, *options.store.log_size)); }};
  for (const auto& mishap : mishaps) {
    restore_files();
    mishap();
    expect_refusal_until_salvaged();
    EXPECT_THAT(texts_of(salvage()),
                ElementsAre(HasSubstr("every change since the checkpoint of 2")));
    EXPECT_EQ(contents(), at_checkpoint);
    expect_to_work();
    close();
  }
}

TEST_F(LostLog, DamageInTheMiddleKeepsTheCommitsBeforeIt) {
  const auto moments = commit_some();
  crash();
  host.flip_bit("log", moments[2].second + 100);
  expect_refusal_until_salvaged();
  EXPECT_THAT(texts_of(salvage()), ElementsAre(HasSubstr("after the first 2 commits")));
  EXPECT_EQ(contents(), moments[2].first);
  write(0, "survives");
  flush();
  crash_and_recover();
  EXPECT_EQ(read(0, 8), "survives");
}

TEST_F(LostLog, BlocksWhoseSectorsWereReusedSinceAreListed) {
  const Contents at_checkpoint = contents();
  unlink("two/large");
  MUST(runtime->reclaimer().free_orphans({}));
  while (MUST(runtime->reclaimer().step())) {
  }
  host.kill_process();
  runtime.reset();
  host.remove("log");
  const Losses losses = salvage();
  EXPECT_THAT(texts_of(losses),
              Contains(HasSubstr("objects/two/large: bytes 0 to 29999: now zeros")));
  expect_only_listed_losses(at_checkpoint, contents(), losses);
}

TEST_F(LostLog, PartitionsThatMovedSinceTheCheckpointAreStillWhereTheyWere) {
  RepairRig rig(1, small_options(64 * kMiB));
  rig.fill_sample();
  rig.checkpoint();
  const Contents at_checkpoint = rig.contents();
  rig.unlink("one/many/1");
  MUST(rig.runtime->reclaimer().free_orphans({}));
  const uint64_t collected = rig.store().collector().objects_reclaimed();
  for (const auto id : rig.store().heap().garbage_estimates.choose(0, 0))
    MUST(rig.store().collector().collect(id));
  ASSERT_GT(rig.store().collector().objects_reclaimed(), collected);
  MUST(rig.store().zones().flush());
  rig.crash();
  rig.host.remove("log");
  EXPECT_EQ(rig.salvage().size(), 1);
  EXPECT_EQ(rig.contents(), at_checkpoint);
}

TEST_F(LostLog, AnOlderCopyOfItIsNoticedAndNoNewerPageIsGivenUp) {
  host.copy("log", "older");
  const Contents last = (commit_some(), contents());
  MUST(store().journal().cache().write_back());
  crash();
  host.copy("older", "log");
  EXPECT_THAT(texts_of(salvage()), ElementsAre(HasSubstr("the end of the log")));
  EXPECT_EQ(contents(), last);
}

TEST_F(LostLog, AnotherFileAtItsPathIsNeverOverwritten) {
  close();
  MUST(MUST(host.open("log", sphere::Access::kWrite, {}))->resize(kMiB));
  overwrite_log(0, pattern(1, kMiB));
  const uint64_t changes = host.changes();
  EXPECT_TRUE(fails(logstor::fsck(host, options.store, {FsckMode::kSalvage}), Fault::kInvalid,
                    "no part of a store"));
  EXPECT_EQ(host.changes(), changes);
}

// The cache is small, and the cut comes anywhere, so the pages are of all ages.
TEST(LostLogAtRandom, LeavesASoundStoreInWhichNoSnapshotHasOtherBytes) {
  for_each_seed(40, [](uint64_t seed) {
    RepairRig rig(seed);
    rig.fill_sample();
    rig.checkpoint();
    const Contents before = rig.contents();
    std::mt19937_64 random(seed);
    rig.host.halt_after(20 + random() % 1500);
    for (uint64_t step = 0; !rig.host.halted(); ++step) {
      const std::string path = fmt::format("two/{}", random() % 20);
      std::ignore = rig.try_write(random() % 300 * kLeafBytes, pattern(step, kBlockSize));
      if (!rig.try_put(path, pattern(step, random() % 25'000))) std::ignore = rig.try_unlink(path);
      if (step % 4 == 0) std::ignore = rig.runtime->flush();
      if (step % 40 == 0) std::ignore = rig.runtime->snapshots().create();
      if (step % 30 == 0) std::ignore = rig.runtime->reclaimer().finish();
    }
    rig.crash();
    rig.host.remove("log");
    const Losses losses = rig.salvage();
    Contents untouched = before;
    untouched.erase("disk.img");
    expect_only_listed_losses(untouched, rig.contents(), losses);
    rig.expect_to_work();
  });
}

}  // namespace
}  // namespace logstor::test
