#include "core/check/dump.h"
#include "core/namespaces/btree/btree_editor.h"
#include "tests/core/check/repair/repair_rig.h"

namespace logstor::test {
namespace {

using testing::Contains, testing::ElementsAre, testing::HasSubstr, testing::IsEmpty, testing::Not;

class Fsck : public testing::Test, public RepairRig {
 public:
  Fsck() {
    fill_sample();
    before = contents();
  }

  // Through the store's own API, so that no checksum gives it away.
  void damage(const std::function<Status(History&)>& change) const {
    History history = MUST(store().begin());
    MUST(change(history));
    MUST(history.commit());
  }
  template <class T>
  void damage(Pid pid, const std::function<void(T&)>& change) const {
    damage([&](History& history) { return history.modify<T>(pid, change); });
  }
  void set_entry(const Inode& directory, std::string_view name, InodeId target) const {
    damage([&](History& history) -> Status {
      const BTreeItem item{first_key_of(name), raw(target)};
      return history.write_reference(
          directory.pid, 0,
          TRY(edit_btree(history, Values::kNumbers, directory.tree.pid(), {&item, 1})));
    });
  }

  // It ends in a crash, after which opening the store would trust its bitmaps.
  void expect_preening_to_mend_it() {
    crash();
    const uint64_t changes = host.changes();
    EXPECT_NE(fsck(FsckMode::kInspect).check.findings.count(), 0);
    EXPECT_EQ(host.changes(), changes);
    const FsckReport report = fsck(FsckMode::kPreen);
    EXPECT_TRUE(report.rebuilt);
    EXPECT_THAT(report.check.findings.messages(), IsEmpty());
    open();
    EXPECT_EQ(contents(), before);
    expect_to_work();
  }

  Pid group() const { return MUST(runtime->catalog().zones().find(0)); }
  BasicBlock zone() const {
    return store().zones().geometry().block_of(sector_of(snapshot_map(1), kBlockSize));
  }
  Pid snapshot_map(uint32_t number) const {
    return version_of(*runtime, VersionId{number}).map.pid();
  }
  Pid version(uint32_t number) const { return version_of(*runtime, VersionId{number}).pid; }

  Contents before;
};

TEST_F(Fsck, RebuildsLiveBitmapsAndInverseMaps) {
  damage<Le64>(MUST(runtime->zones().directory().inverse_map_of(token_of(*runtime), zone())),
               [](Le64& address) { address = 77; });
  damage<ZoneGroup>(group(), [&](ZoneGroup& g) { g.zones[index_of(zone()) + 1].live = {}; });
  expect_preening_to_mend_it();
}

TEST_F(Fsck, RebuildsTheBitmapOfBasicBlocks) {
  sphere::BlockAllocator& blocks = store().heap().blocks;
  damage([&](History& history) -> Status {
    TRY(blocks.mark_used(history.log(), TRY(blocks.claim(AllocationPriority::kData))));
    return blocks.mark_free(history.log(), zone());
  });
  expect_preening_to_mend_it();
}

TEST_F(Fsck, RebuildsReferenceCounts) {
  for (const auto& [pid, change] :
       {std::pair(snapshot_map(1), 5U), {MUST(store().objects().root()), 0U - 1}}) {
    const sphere::Place entry =
        MUST(store().objects().locate(pid)).partition.layout.entry(sphere::index_of(pid));
    damage([&, amount = change](History& history) {
      return history.log().add(entry + offsetof(sphere::IndirectoryEntry, count), amount);
    });
  }
  expect_preening_to_mend_it();
}

TEST_F(Fsck, RebuildsTheLinksAndCountsOfTheSnapshotTree) {
  damage<VersionRecord>(version(1), [](VersionRecord& r) { r.first_child = 0; });
  damage<VersionRecord>(version(4), [](VersionRecord& r) { r.mapped_blocks += 1; });
  damage([&](History& history) { return runtime->catalog().versions().put(history, 5, kNullPid); });
  damage<CatalogRecord>(MUST(store().objects().root()), [](CatalogRecord& r) {
    r.snapshot_count = 9;
    r.last_snapshot = 1;
  });
  expect_preening_to_mend_it();
}

TEST_F(Fsck, RebuildsDirectoriesAndTheirCounts) {
  set_entry(stat("one/a"), "elsewhere", stat("two/large").id);
  damage<InodeRecord>(stat("two/large").pid, [](InodeRecord& inode) { inode.count = 3; });
  damage<InodeRecord>(stat("one/many").pid, [](InodeRecord& inode) { inode.size = 1000; });
  set_entry(stat("one/a"), "large", kNoInode);
  expect_preening_to_mend_it();
}

// It opens the store several times, and whoever mounts it in between is no stale writer.
TEST_F(Fsck, ATakeoverFencesOnlyAtTheFirstOpening) {
  damage<InodeRecord>(stat("two/large").pid, [](InodeRecord& inode) { inode.count = 3; });
  crash();
  sphere::StoreOptions taking = options.store;
  taking.takeover = sphere::Takeover::kAlways;
  EXPECT_TRUE(MUST(logstor::fsck(host, taking, {.mode = FsckMode::kPreen})).rebuilt);
  EXPECT_EQ(host.takeovers(), taking.segments.size() + 1);
}

TEST_F(Fsck, CopiesWhatTwoFilesBothClaim) {
  damage<InodeRecord>(stat("two/large").pid,
                      [tree = stat("one/a/large").tree](InodeRecord& inode) { inode.tree = tree; });
  close();
  EXPECT_THAT(salvage(), IsEmpty());
  EXPECT_EQ(stat("two/large").size, kGiB + kBlockSize);
  MUST(file("two/large")->write(0, as_bytes("changed")));
  settle();
  EXPECT_EQ(read_text(*file("one/a/large"), 0, 70'000), pattern(2, 70'000));
  expect_to_work();
}

TEST_F(Fsck, TakesDirectoriesOutOfALoop) {
  damage<InodeRecord>(stat("one/a").pid,
                      [b = stat("one/a/b").id](InodeRecord& inode) { inode.parent = raw(b); });
  close();
  const Losses losses = salvage();
  EXPECT_THAT(texts_of(losses), Contains(HasSubstr("lost+found")));
  expect_only_listed_losses(before, contents(), losses);
  EXPECT_EQ(contents().size(), before.size() + 1);
}

TEST_F(Fsck, PreeningDoesNotShutAStoreWhoseDirectoriesOnlyASalvageCanMend) {
  const Inode directory = stat("one/a");
  const std::array parents{stat("one/a/b").id, stat("two").id, stat("one/a/large").id,
                           inode_at(namespace_of(directory.id), 1000)};
  for (const InodeId parent : parents) {
    damage<InodeRecord>(directory.pid, [&](InodeRecord& inode) { inode.parent = raw(parent); });
    close();
    const uint64_t changes = host.changes();
    EXPECT_TRUE(fsck(FsckMode::kPreen).check.findings.has_losses());
    ASSERT_EQ(host.changes(), changes);
    open();
  }
}

TEST_F(Fsck, FinishesADeletionThatWasHalfDone) {
  for (uint64_t leaf = 0; leaf < 200; ++leaf)
    write(kTiB / 2 + leaf * kLeafBytes, pattern(leaf, kBlockSize));
  const VersionId pending_deletion = snapshot();
  discard(kTiB / 2, kGiB);
  remove(pending_deletion);
  MUST(runtime->reclaimer().step());
  ASSERT_EQ(MUST(runtime->catalog().read()).reaping, raw(pending_deletion));
  damage<ZoneGroup>(group(), [&](ZoneGroup& g) { g.zones[index_of(zone())].live = {}; });
  expect_preening_to_mend_it();
}

TEST_F(Fsck, RepairsAFullStore) {
  fill(kBlockSize, 2 * kGiB);
  flush();
  const Contents full = contents();
  damage<ZoneGroup>(group(), [&](ZoneGroup& g) { g.zones[index_of(zone())].live = {}; });
  close();
  EXPECT_THAT(fsck(FsckMode::kPreen).check.findings.messages(), IsEmpty());
  open();
  EXPECT_EQ(contents(), full);
}

TEST_F(Fsck, PreeningDoesNotShutAStoreThatIsTooFullToRebuildItsNamespaces) {
  uint64_t files = 0;
  while (try_put(fmt::format("two/{}", files), "x")) ++files;
  settle();
  damage<InodeRecord>(stat("two").pid, [](InodeRecord& inode) { inode.count = 3; });
  close();
  EXPECT_THAT(fsck(FsckMode::kPreen).check.findings.messages(), Contains(HasSubstr("too full")));
  open();
  close();
  options.store.segments[0].max_size = 16 * kMiB;
  EXPECT_THAT(fsck(FsckMode::kPreen).check.findings.messages(), IsEmpty());
  open();
  EXPECT_EQ(get(fmt::format("two/{}", files - 1)), "x");
}

TEST_F(Fsck, HealsAnyOneBadCopy) {
  std::vector<Sector> sectors{Sector{0}, Sector{1}, Sector{2}, Sector{3}};
  for (const sphere::PageId page : pages())
    sectors.push_back(raw(page.sector) % 2 == 0 ? page.sector : second_copy_of(page));
  close();
  for (const Sector sector : sectors) {
    SCOPED_TRACE(raw(sector));
    spoil(sector);
    EXPECT_THAT(fsck(FsckMode::kInspect).check.findings.messages(),
                ElementsAre(HasSubstr("one bad copy")));
    const FsckReport report = fsck(FsckMode::kPreen);
    EXPECT_EQ(report.copies_repaired, 1);
    EXPECT_FALSE(report.rebuilt);
  }
  EXPECT_THAT(fsck(FsckMode::kInspect).check.findings.messages(), IsEmpty());
}

TEST_F(Fsck, GivesUpABadBlockOnlyWhenAskedToSalvageAndVerify) {
  spoil(sector_of(stat("two/large").tree.pid(), 7 * kBlockSize));
  close();
  EXPECT_FALSE(fsck(FsckMode::kSalvage).rebuilt);
  EXPECT_TRUE(fsck(FsckMode::kPreen, true).check.findings.has_losses());
  const Losses losses = salvage(true);
  EXPECT_THAT(
      texts_of(losses),
      ElementsAre("objects/two/large: bytes 28672 to 29999: now zeros, as their data is lost"));
  expect_only_listed_losses(before, contents(), losses);
}

TEST_F(Fsck, LeavesTheStoreOfAnotherProgramAlone) {
  damage([](History& history) -> Status {
    return history.set_root(TRY(history.allocate(Shape::scalar(8))));
  });
  MUST(store().collector().collect_all());
  MUST(store().close());
  runtime.reset();
  const uint64_t changes = host.changes();
  EXPECT_TRUE(fails(logstor::fsck(host, options.store, {FsckMode::kSalvage}), Fault::kInvalid,
                    "another program"));
  EXPECT_EQ(host.changes(), changes);
}

TEST_F(Fsck, DumpsTheLogAndTheStructuresWithNoNamesOrData) {
  put("two/secret-name", "secret data");
  flush();
  crash();
  const uint64_t changes = host.changes();
  std::vector<std::string> lines;
  const auto collect = [&](const std::string& line) {
    lines.push_back(line);
    return Status();
  };
  MUST(dump_log(host, options.store, collect));
  EXPECT_THAT(lines, Contains(HasSubstr(" commit ")));
  MUST(dump_structures(host, options.store, collect));
  for (const char* kind :
       {"root ", "partition ", "object ", "catalog ", "version 5 ", "extent ", "zone ", "node "}) {
    EXPECT_THAT(lines, Contains(testing::StartsWith(kind)));
  }
  for (const char* word : {"secret", "label", "error"})
    EXPECT_THAT(lines, Not(Contains(HasSubstr(word))));
  EXPECT_EQ(host.changes(), changes);
}

}  // namespace
}  // namespace logstor::test
