#include "core/blocks/map/forward_map.h"
#include "core/check/scrub/scrub.h"
#include "core/maintenance/compact/compact.h"
#include "tests/core/simulation/model.h"

namespace logstor::test {
namespace {

class ClonesTest : public testing::Test, public EngineRig {
 public:
  ClonesTest() : EngineRig(small_options(32 * kMiB)) {
    write(0, base);
    origin = snapshot();
  }

  Clones& clones() const { return runtime->clones(); }
  VersionId clone(std::string_view name) const { return MUST(clones().create(origin, name)); }
  std::unique_ptr<Image> image(std::string_view name) const {
    return MUST(clones().open(MUST(clones().find(name)).image));
  }
  void put(std::string_view name, std::string_view text) const {
    MUST(image(name)->write(0, as_bytes(text)));
  }
  std::string get(std::string_view name) const { return read_text(*image(name), 0, base.size()); }
  std::string base_with(const std::string& start) const {
    return start + base.substr(start.size());
  }

  const std::string base = pattern(1, 2 * kLeafBytes);
  VersionId origin;
};

TEST_F(ClonesTest, EachStartsAsItsSnapshotAndGoesItsOwnWay) {
  const uint64_t before = live_sectors();
  clone("a");
  clone("b");
  EXPECT_EQ(live_sectors(), before);
  put("a", "one");
  put("b", "other");
  write(0, "disk");
  flush();
  crash_and_recover();
  EXPECT_EQ(get("a"), base_with("one"));
  EXPECT_EQ(get("b"), base_with("other"));
  EXPECT_EQ(read(0, base.size()), base_with("disk"));
  EXPECT_EQ(read(origin, 0, base.size()), base);
  EXPECT_EQ(check().live_sectors, before + 3);
}

TEST_F(ClonesTest, ItOutlivesItsOriginAndFreesItWhenItGoes) {
  clone("a");
  remove(origin);
  discard(0, base.size());
  settle();
  EXPECT_EQ(get("a"), base);
  EXPECT_EQ(MUST(clones().find("a")).parent, kNoVersion);
  MUST(clones().remove("a"));
  settle();
  EXPECT_EQ(check().live_sectors, 0);
}

TEST_F(ClonesTest, ItIsSnapshottedRolledBackAndClonedAgainUnderOneName) {
  const VersionId id = clone("a");
  put("a", "first");
  const VersionId taken = MUST(runtime->snapshots().create("of a", id));
  put("a", "second");
  const VersionId saved = MUST(runtime->snapshots().roll_back(taken, true, id));
  MUST(clones().create(saved, "b"));
  crash_and_recover();
  EXPECT_EQ(MUST(clones().find("a")).image, id);
  EXPECT_EQ(get("a"), base_with("first"));
  EXPECT_EQ(get("b"), base_with("second"));
  EXPECT_EQ(MUST(runtime->snapshots().find(saved)).label, "");
  EXPECT_EQ(MUST(runtime->snapshots().resolve("latest")).number, origin);
  check();
}

TEST_F(ClonesTest, ARenameKeepsWhatIsPendingAndNeverReplacesAnother) {
  clone("a");
  clone("b");
  put("a", "pending");
  EXPECT_TRUE(fails(clones().rename("a", "b"), Fault::kExists));
  MUST(clones().rename("a", "c"));
  EXPECT_TRUE(fails(clones().find("a"), Fault::kNotFound));
  EXPECT_EQ(get("c"), base_with("pending"));
  check();
}

TEST_F(ClonesTest, ALabelAndANameDoNotMeet) {
  clone("same");
  const VersionId labelled = MUST(runtime->snapshots().create("same"));
  MUST(clones().remove("same"));
  EXPECT_EQ(MUST(runtime->snapshots().resolve("same")).number, labelled);
  check();
}

TEST_F(ClonesTest, ABadOrTakenNameIsRefused) {
  clone("a");
  EXPECT_TRUE(fails(clones().create(origin, "a"), Fault::kExists));
  for (const std::string& name :
       std::vector<std::string>{"", "x/y", ".x", "x.img", "disk", "\n", std::string(129, 'x')})
    EXPECT_TRUE(fails(clones().create(origin, name), Fault::kInvalid)) << name;
  EXPECT_TRUE(fails(clones().create(VersionId{9}, "b"), Fault::kNotFound));
}

TEST_F(ClonesTest, AnOpenOneCannotBeDeletedRolledBackOrShrunkButOthersCan) {
  const VersionId id = clone("a");
  const std::unique_ptr<Image> open = image("a");
  EXPECT_TRUE(fails(clones().remove("a"), Fault::kBusy, "clones/a.img"));
  EXPECT_TRUE(
      fails(runtime->snapshots().roll_back(origin, false, id), Fault::kBusy, "clones/a.img"));
  EXPECT_TRUE(fails(image("a")->resize(0), Fault::kBusy));
  EXPECT_TRUE(runtime->snapshots().roll_back(origin, false));
}

TEST_F(ClonesTest, ThereAreOnlySoMany) {
  for (size_t count = 0; count < kMaxClones; ++count) clone(std::to_string(count));
  EXPECT_TRUE(fails(clones().create(origin, "more"), Fault::kTooLarge, "1024"));
  crash_and_recover();
  EXPECT_EQ(clones().list().clones.size(), kMaxClones);
}

TEST_F(ClonesTest, OneCanBeDeletedFromAFullStoreWhichThenTakesWrites) {
  clone("a");
  put("a", pattern(2, 4 * kMiB));
  fill(kBlockSize, kGiB);
  MUST(clones().remove("a"));
  EXPECT_TRUE(try_write(0, pattern(3, kMiB)));
  check();
}

TEST_F(ClonesTest, AScratchImageGoesWhenItIsClosedOrAfterACrash) {
  const uint64_t before = live_sectors();
  for (const bool crashing : {false, true}) {
    {
      const std::unique_ptr<ScratchImage> scratch = MUST(clones().open_scratch(origin));
      MUST(scratch->write(0, as_bytes("scribble"), true));
      EXPECT_EQ(MUST(clones().count_scratch()), 1);
      EXPECT_THAT(clones().list().clones, testing::IsEmpty());
      check();
      if (crashing) host.halt_after(0);
    }
    if (crashing) crash_and_recover();
    settle();
    EXPECT_EQ(check().live_sectors, before);
    EXPECT_EQ(MUST(runtime->catalog().read()).hidden_count, 0);
  }
}

TEST_F(ClonesTest, CompactionAndScrubCoverThem) {
  clone("a");
  for (uint64_t block = 0; block < 128; block += 2) {
    MUST(image("a")->write(block * kBlockSize, as_bytes(pattern(block, kBlockSize))));
    write(kGiB + block * kBlockSize, pattern(block, kBlockSize));
  }
  discard(0, 2 * kGiB);
  remove(origin);
  settle();
  const std::string expected = get("a");
  EXPECT_GT(MUST(compact(*runtime)).moved_bytes, 0);
  EXPECT_EQ(get("a"), expected);
  check();

  const MapEntry entry = entry_in(*runtime, image("a")->map(token_of(*runtime)), BlockAddress{0});
  host.flip_bit("segment", sphere::index_of(entry.sector()) * kBlockSize);
  const ScrubReport report = MUST(scrub(*runtime, {}));
  ASSERT_EQ(report.damage.count(), 1);
  EXPECT_EQ(report.damage.kept().front().path, "clones/a.img");
}

TEST_F(ClonesTest, ThreadsWriteSnapshotAndDeleteThemSideBySide) {
  close();
  options.store.background_threads = true;
  open();
  {
    std::vector<std::jthread> users;
    for (const char* name : {"a", "b", "c"}) {
      users.emplace_back([this, name] {
        for (uint64_t turn = 0; turn < 8; ++turn) {
          const VersionId id = clone(name);
          const std::string text = pattern(turn, 9000);
          put(name, text);
          const VersionId taken = MUST(runtime->snapshots().create({}, id));
          put(name, "dropped");
          MUST(runtime->snapshots().roll_back(taken, false, id));
          remove(taken);
          EXPECT_EQ(get(name), base_with(text));
          EXPECT_THAT(clones().list().clones, testing::Not(testing::IsEmpty()));
          MUST(clones().remove(name));
        }
      });
    }
  }
  close();
  options.store.background_threads = false;
  open();
  settle();
  EXPECT_EQ(check().live_sectors, base.size() / kBlockSize);
}

TEST_F(ClonesTest, FindingAndListingThemReadsNoMoreForEachWhenThereAreMany) {
  const auto pages_read_by = [&](const auto& action) {
    const auto pages = [&] { return runtime->store().journal().cache().counters().hits; };
    const uint64_t before = pages();
    action();
    return pages() - before;
  };
  // Each clone's origin is deleted, and stays as one of a line of hidden versions.
  const auto add_clones = [&](int first, int end) {
    for (int i = first; i < end; ++i) {
      const VersionId taken = snapshot();
      MUST(clones().create(taken, std::to_string(i)));
      remove(taken);
    }
    return pages_read_by([&] { EXPECT_EQ(clones().list().clones.back().parent, origin); });
  };
  const uint64_t for_few = add_clones(0, 20);
  EXPECT_LT(add_clones(20, 200), 12 * for_few);
  EXPECT_EQ(pages_read_by([&] { MUST(clones().image_of("199")); }), 0);
}

}  // namespace
}  // namespace logstor::test
