// Both copies of a page are gone.
#include "core/maintenance/monitor/monitor.h"
#include "tests/core/check/repair/repair_rig.h"

namespace logstor::test {
namespace {

using sphere::PageId, sphere::PageType;
using testing::ElementsAre, testing::HasSubstr, testing::IsEmpty;

bool holds_objects(PageId page) {
  return page.type == PageType::kObjects || page.type == PageType::kIndirectory;
}

class LostPage : public testing::Test, public RepairRig {
 public:
  LostPage() {
    fill_sample();
    before = contents();
  }

  // Returns how many of the pages cost anything.
  size_t lose_each_in_turn(const std::vector<PageId>& all) {
    save_files();
    size_t costly = 0;
    for (const PageId page : all) {
      SCOPED_TRACE(fmt::format("sector {} of type {}", raw(page.sector), raw(page.type)));
      restore_files();
      lose(page);
      const FsckReport preened = fsck(FsckMode::kPreen);
      EXPECT_EQ(preened.losses.count(), 0);
      EXPECT_TRUE(holds_objects(page) || preened.check.findings.count() == 0);
      const Losses losses = salvage();
      expect_only_listed_losses(before, contents(), losses);
      EXPECT_TRUE(holds_objects(page) || losses.empty());
      costly += losses.empty() ? 0U : 1U;
      expect_to_work();
      close();
      if (HasFailure()) break;
    }
    return costly;
  }

  void close_without(Pid object) {
    spoil_entry(object);
    close();
  }
  Losses salvage_without(Pid object) {
    close_without(object);
    Losses losses = salvage();
    expect_only_listed_losses(before, contents(), losses);
    return losses;
  }

  Version version(uint32_t id) const { return version_of(*runtime, VersionId{id}); }
  Version head() const { return version(raw(runtime->disk().head_id(token_of(*runtime)))); }
  Pid table_of(std::string_view name) const {
    const NamespaceId id = namespace_of(stat(name).id);
    return MUST(runtime->inodes().read([&](const InodeView& view) { return view.space(id); }))
        .inodes.pid();
  }

  Contents before;
};

TEST_F(LostPage, ClonesOutliveTheirOriginsRecordAndOneThatIsLostIsCounted) {
  const VersionId origin = snapshot();
  for (const char* name : {"a", "b", "lost"}) {
    const auto clone = MUST(runtime->clones().open(MUST(runtime->clones().create(origin, name))));
    MUST(clone->write(0, as_bytes(name), true));
  }
  const std::string rest = read(1, kLeafBytes);
  const Pid lost = version(raw(MUST(runtime->clones().find("lost")).image)).pid;
  const uint64_t sectors = live_sectors();
  spoil_entry(version(raw(origin)).pid);
  close_without(lost);

  open();
  EXPECT_EQ(Monitor(*runtime).condition().state, "damaged");
  close();
  EXPECT_TRUE(is_listed(salvage(), "clones", "1 are gone"));
  EXPECT_LE(live_sectors(), sectors);
  for (const std::string name : {"a", "b"}) {
    EXPECT_EQ(read_text(*MUST(runtime->clones().open(MUST(runtime->clones().find(name)).image)), 0,
                        kLeafBytes + 1),
              name + rest);
    MUST(runtime->clones().remove(name));
  }
  expect_to_work();
}

TEST_F(LostPage, NoSnapshotKeepsItsIdentityWithoutTheLog) {
  const SnapshotInfo taken = MUST(runtime->snapshots().find(snapshot()));
  checkpoint();
  write(0, "later");
  flush();
  host.cut_power();
  runtime.reset();
  host.remove("log");
  salvage();
  EXPECT_NE(MUST(runtime->snapshots().find(taken.number)).identity, taken.identity);
}

TEST_F(LostPage, OnlyASnapshotThatLosesBlocksLosesItsIdentity) {
  const SnapshotInfo whole = MUST(runtime->snapshots().find(snapshot()));
  write(kTiB / 2, "new");
  const SnapshotInfo damaged = MUST(runtime->snapshots().find(snapshot()));
  close_without(leaf_in(*runtime, head().map.pid(), leaf_of(block_of(kTiB / 2))));
  salvage();
  EXPECT_EQ(MUST(runtime->snapshots().find(whole.number)).identity, whole.identity);
  EXPECT_NE(MUST(runtime->snapshots().find(damaged.number)).identity, damaged.identity);
}

TEST_F(LostPage, AnyOneIsSalvagedAndAllThatIsGoneIsListed) {
  const std::vector<PageId> all = pages();
  close();
  EXPECT_GE(lose_each_in_turn(all), 10);
}

TEST_F(LostPage, AnyOneIsSalvagedUnderALogThatChangesIt) {
  checkpoint();
  const std::vector<PageId> all = pages();
  write(5 * kGiB, pattern(7, kBlockSize));
  snapshot();
  put("two/late", "late");
  unlink("one/many/3");
  flush();
  before = contents();
  History unfinished = MUST(store().begin());
  MUST(unfinished.write(stat("one/many/5").content.pid(), 0, as_bytes("undone")));
  MUST(store().journal().log().force_all());
  host.cut_power();
  unfinished.abort();
  runtime.reset();
  EXPECT_GE(lose_each_in_turn(all), 10);
}

TEST_F(LostPage, AnySeveralAreSalvaged) {
  const std::vector<PageId> all = pages();
  close();
  save_files();
  for_each_seed(30, [&](uint64_t seed) {
    std::mt19937_64 random(seed);
    std::vector<PageId> chosen;
    std::ranges::sample(all, std::back_inserter(chosen), 2 + static_cast<int>(seed % 7), random);
    restore_files();
    for (const PageId page : chosen) lose(page);
    const Losses losses = salvage();
    expect_only_listed_losses(before, contents(), losses);
    expect_to_work();
    close();
  });
}

TEST_F(LostPage, TheAnchorTheBitmapAndTheTablesAreRebuiltTogetherWithoutLoss) {
  const std::vector<PageId> all = pages();
  close();
  for (const PageId page : all) {
    if (!holds_objects(page) && page.type != PageType::kDirectory) lose(page);
  }
  EXPECT_THAT(fsck(FsckMode::kPreen).check.findings.messages(), IsEmpty());
  open();
  EXPECT_EQ(contents(), before);
}

TEST_F(LostPage, PreeningLeavesAStoreWithLostObjectsAsItWas) {
  const PageId page = page_of(stat("one/many/40").content.pid());
  close();
  lose(page);
  const uint64_t changes = host.changes();
  EXPECT_TRUE(fsck(FsckMode::kPreen).check.findings.has_losses());
  EXPECT_EQ(host.changes(), changes);
  open();
  EXPECT_EQ(get("two/large"), pattern(3, 30'000));
}

TEST_F(LostPage, ALeafIsListedForEachImageThatSharesIt) {
  const Pid leaf = leaf_in(*runtime, head().map.pid(), 400 * kGiB / kLeafBytes);
  const Damage::Range range{400 * kGiB, kLeafBytes};
  const std::string problem = "now zeros, as their map is lost";
  EXPECT_THAT(salvage_without(leaf), ElementsAre(Damage{"snapshots/4", range, problem},
                                                 Damage{"snapshots/5", range, problem},
                                                 Damage{"disk.img", range, problem}));
  expect_to_work();
}

TEST_F(LostPage, TheCatalogCostsNoImageAndNoFile) {
  EXPECT_THAT(texts_of(salvage_without(MUST(store().objects().root()))),
              ElementsAre(HasSubstr("the catalog is lost")));
  EXPECT_EQ(contents(), before);
  EXPECT_EQ(raw(snapshot()), 6);
}

TEST_F(LostPage, ASnapshotInTheMiddleCostsOnlyItself) {
  EXPECT_THAT(texts_of(salvage_without(version(4).pid)),
              ElementsAre(HasSubstr("snapshots/4: gone")));
  EXPECT_EQ(MUST(runtime->snapshots().parent_of(VersionId{5})), VersionId{1});
  expect_to_work();
}

TEST_F(LostPage, AHiddenForkCostsNothingAsWhatItsBranchesShareIsCopied) {
  EXPECT_THAT(salvage_without(version(2).pid), IsEmpty());
  expect_to_work();
}

TEST_F(LostPage, ADeletedSnapshotDoesNotStandInForALostOneInTheCount) {
  const Pid tree = MUST(runtime->catalog().read()).versions.pid();
  const Pid deleted = version(2).pid;
  spoil_entry(version(1).pid);  // Only the deleted snapshot and the tree name it.
  spoil_entry(deleted);
  EXPECT_TRUE(is_listed(salvage_without(tree), "snapshots", "up to 1 more are gone"));
  expect_to_work();
}

TEST_F(LostPage, ADiskWithNoRecordBecomesItsNewestSnapshot) {
  EXPECT_THAT(texts_of(salvage_without(head().pid)),
              ElementsAre(HasSubstr("disk.img: now equal to snapshot 5")));
  EXPECT_TRUE(contents().at("disk.img").data == before.at("snapshots/5").data);
  expect_to_work();
}

TEST_F(LostPage, ADirectoryComesBackInTheRootWithAllThatWasInIt) {
  const Inode directory = stat("one/a/b");
  const std::string path = fmt::format("one/lost+found-{}", serial_of(directory.id));
  EXPECT_THAT(texts_of(salvage_without(directory.pid)),
              ElementsAre(HasSubstr(path + ": has what is left of"),
                          HasSubstr("objects/one/a: 1 of its entries")));
  EXPECT_EQ(get(path + "/chunked"), pattern(1, 12'000));
  EXPECT_EQ(stat(path).mode, S_IFDIR | 0700);
}

TEST_F(LostPage, TheTreesOfANamespaceCostNothing) {
  EXPECT_THAT(salvage_without(table_of("one")), IsEmpty());
  EXPECT_THAT(salvage_without(stat("one/many").tree.pid()), IsEmpty());
  expect_to_work();
}

TEST_F(LostPage, WhatWasRemovedDoesNotComeBackWithALostTable) {
  unlink("one/many/5");
  put("one/many/5", "its successor");
  unlink("one/a/large");
  MUST(runtime->reclaimer().free_orphans({}));
  before = contents();
  EXPECT_THAT(texts_of(salvage_without(table_of("one"))), IsEmpty());
  EXPECT_EQ(get("one/many/5"), "its successor");
  EXPECT_EQ(contents(), before);
  expect_to_work();
}

TEST_F(LostPage, ARemovedNamespaceDoesNotComeBackWithTheCatalog) {
  make_directory("three");
  flush();
  unlink("three", Removal::kOfDirectory);
  MUST(runtime->reclaimer().free_orphans({}));
  salvage_without(MUST(store().objects().root()));
  EXPECT_EQ(contents(), before);
}

TEST_F(LostPage, AnOlderCopyOfADirectoryCostsNothingThatIsInIt) {
  make_directory("two/old");
  flush();
  MUST(try_rename("two/old", "two/renamed"));
  put("two/renamed/file", "precious");
  flush();
  const InodeId file = stat("two/renamed/file").id;
  const Pid directory = stat("two/renamed").pid;
  spoil_entry(table_of("two"));
  close_without(directory);
  salvage();
  EXPECT_EQ(read_text(*MUST(names().open(file)), 0, 8), "precious");
}

// There are enough files for each pass over them to take several histories.
TEST_F(LostPage, ASalvageThatStopsWhileRefillingDirectoriesLosesAndHidesNothing) {
  constexpr uint64_t kFiles = 2500;
  for (uint64_t i = 0; i < kFiles; ++i) MUST(try_create(fmt::format("two/{}", i)));
  settle();
  const Pid file = stat("one/many/5").pid;
  spoil_entry(table_of("two"));
  close_without(file);
  save_files();
  for (const uint64_t last : {2 * kFiles, 3 * kFiles, 4 * kFiles}) {
    SCOPED_TRACE(last);
    restore_files();
    uint64_t reports = 0;
    Losses losses;
    FsckOptions stopping{FsckMode::kSalvage};
    stopping.on_loss = [&](const Damage& loss) { losses.push_back(loss); };
    stopping.progress = [&](std::string_view stage, uint64_t, uint64_t) {
      const bool now = stage == "rebuilding the namespaces" && ++reports == last;
      return now ? fail(Fault::kBusy, "stopped") : Status();
    };
    ASSERT_FALSE(logstor::fsck(host, options.store, stopping));
    std::ranges::copy(salvage(), std::back_inserter(losses));
    EXPECT_TRUE(is_listed(losses, "objects/one/many", "1 of its entries"));
    EXPECT_EQ(list("two").size(), kFiles + 2);
    close();
  }
}

TEST_F(LostPage, ABlockThatMustBeCopiedAndCannotBeReadIsGivenUp) {
  // Only the lost snapshot shows that the two clones share it.
  write(0, "shared");
  const VersionId origin = snapshot();
  for (const char* name : {"a", "b"}) MUST(runtime->clones().create(origin, name));
  write(0, "the disk's");
  flush();
  before = contents();
  const uint64_t bad = index_of(sector_of(version(raw(origin)).map.pid(), 0)) * kBlockSize;
  close_without(version(raw(origin)).pid);
  host.observe([&](const SimulatedDisk::Request& request) {
    const bool fails = request.call == SimulatedDisk::Call::kRead && request.path == "segment" &&
                       bad - request.offset < request.length;
    return fails ? fail(Fault::kIo, "unreadable") : Status();
  });
  const Losses losses = salvage();
  host.observe({});
  EXPECT_TRUE(is_listed(losses, "clones/b.img", "their data is lost"));
  expect_only_listed_losses(before, contents(), losses);
}

}  // namespace
}  // namespace logstor::test
