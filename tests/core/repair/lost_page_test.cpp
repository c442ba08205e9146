// Both copies of a page are gone.
#include "tests/core/repair/repair_rig.h"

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

  // A page would take its neighbours too, so this spoils the object's entry.
  Losses salvage_without(Pid object) {
    const ObjectReader::Location location = MUST(store().objects().locate(object));
    History history = MUST(store().begin());
    MUST(history.log().write(location.partition.layout.entry(sphere::index_of(object)) +
                                 offsetof(sphere::IndirectoryEntry, size),
                             bytes_of(Le32{UINT32_MAX})));
    MUST(history.commit());
    close();
    Losses losses = salvage();
    expect_only_listed_losses(before, contents(), losses);
    return losses;
  }

  Version version(uint32_t id) const { return MUST(engine->tree().read(VersionId{id})); }
  Version head() const { return version(raw(engine->disk().committer().head_id())); }

  Contents before;
};

TEST_F(LostPage, AnyOneIsSalvagedAndAllThatIsGoneIsListed) {
  const std::vector<PageId> all = pages();
  close();
  EXPECT_GE(lose_each_in_turn(all), 10);
}

TEST_F(LostPage, AnyOneIsSalvagedUnderALogThatChangesIt) {
  MUST(store().journal().checkpointer().checkpoint());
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
  engine.reset();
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
  const Pid leaf =
      MUST(find_path(store().objects(), head().map.pid(), 400 * kGiB / kLeafBytes)).back();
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
  EXPECT_EQ(MUST(engine->snapshots().parent_of(VersionId{5})), VersionId{1});
  expect_to_work();
}

TEST_F(LostPage, AHiddenForkCostsNothingAsWhatItsBranchesShareIsCopied) {
  EXPECT_THAT(salvage_without(version(2).pid), IsEmpty());
  expect_to_work();
}

TEST_F(LostPage, ADiskWithNoRecordBecomesItsNewestSnapshot) {
  EXPECT_THAT(texts_of(salvage_without(head().pid)),
              ElementsAre(HasSubstr("disk.img: now equal to snapshot 5")));
  EXPECT_TRUE(contents().at("disk.img").data == before.at("snapshots/5").data);
  expect_to_work();
}

TEST_F(LostPage, AFolderComesBackInTheRootWithAllThatWasInIt) {
  const Node folder = stat("one/a/b");
  const std::string path = fmt::format("one/lost+found-{}", serial_of(folder.id));
  EXPECT_THAT(texts_of(salvage_without(folder.pid)),
              ElementsAre(HasSubstr(path + ": has what was in"),
                          HasSubstr("objects/one/a: 1 of its entries")));
  EXPECT_EQ(get(path + "/chunked"), pattern(1, 12'000));
  EXPECT_EQ(stat(path).mode, S_IFDIR | 0700);
}

TEST_F(LostPage, TheTreesOfANamespaceCostNothing) {
  const Pid table = MUST(engine->nodes().read([&](const NodeView& view) {
                      return view.space(namespace_of(
                          MUST(view.find(MUST(view.node(kObjectsFolder)), "one"))->node.id));
                    })).nodes.pid();
  EXPECT_THAT(salvage_without(table), IsEmpty());
  EXPECT_THAT(salvage_without(stat("one/many").tree.pid()), IsEmpty());
  expect_to_work();
}

}  // namespace
}  // namespace logstor::test
