#include "core/namespaces/import/import.h"

#include <fcntl.h>
#include <sys/xattr.h>

#include "tests/support/namespace_rig.h"

namespace logstor::test {
namespace {

using testing::ElementsAre, testing::IsEmpty;

class ImportTest : public testing::Test, public NamespaceRig {
 public:
  ImportTest() : NamespaceRig(small_options(16 * kMiB)) {
    for (uint64_t i = 0; i < 200; ++i) source.put(fmt::format("many/{}", i), pattern(i, 70 * i));
    source.put("deep/er/large", large);
  }

  Result<NamespaceInfo> import(const Progress& progress = {}) const {
    return import_tree(*runtime, source.path, "ns", progress);
  }

  void expect_tree() const {
    EXPECT_TRUE(get("ns/deep/er/large") == large);
    EXPECT_EQ(list("ns/many").size(), 200);
    for (uint64_t i = 0; i < 200; ++i)
      ASSERT_TRUE(get(fmt::format("ns/many/{}", i)) == pattern(i, 70 * i));
  }

  void expect_nothing_left() const {
    EXPECT_THAT(list(""), IsEmpty());
    settle();
    const CheckReport report = check();
    EXPECT_EQ(report.live_sectors, 0);
    EXPECT_LT(report.census.objects, 25);
  }

  ScratchDirectory source;
  const std::string large = pattern(9, 2 * kMiB + 5);
};

TEST_F(ImportTest, LoadsEveryKindOfNodeDurablyAndLogsLittle) {
  const std::string odd = source.put("odd \xff", "odd");
  const std::array<timespec, 2> times{{{1, 2}, {3, 4}}};
  ASSERT_EQ(::chmod(odd.c_str(), 04640), 0);
  ASSERT_EQ(::utimensat(AT_FDCWD, odd.c_str(), times.data(), 0), 0);
  const bool has_xattrs = ::setxattr(odd.c_str(), "user.key", "value", 5, 0) == 0;
  ASSERT_EQ(::symlink("/nowhere", (source.path + "/link").c_str()), 0);
  ASSERT_EQ(::mkfifo((source.path + "/pipe").c_str(), 0600), 0);
  ASSERT_EQ(::truncate(source.put("sparse", "head").c_str(), 100 * kGiB), 0);
  for (const std::string_view name : kAlikeNames) source.put(std::string(name), std::string(name));

  const uint64_t logged = runtime->store().journal().log().counters().bytes;
  const NamespaceInfo loaded = MUST(import());
  EXPECT_LT(runtime->store().journal().log().counters().bytes - logged, 400 * kKiB);
  EXPECT_EQ(loaded.objects, 210);
  crash_and_recover();

  expect_tree();
  EXPECT_EQ(stat("ns/odd \xff").mode, S_IFREG | 04640);
  EXPECT_EQ(stat("ns/odd \xff").modified, 3'000'000'004);
  EXPECT_EQ(MUST(names().xattrs(stat("ns/odd \xff").id)).size(), has_xattrs ? 1 : 0);
  EXPECT_EQ(MUST(names().read_link(stat("ns/link").id)), "/nowhere");
  EXPECT_TRUE(S_ISFIFO(stat("ns/pipe").mode));
  EXPECT_EQ(stat("ns/sparse").size, 100 * kGiB);
  EXPECT_EQ(stat("ns/sparse").stored_bytes, kBlockSize);
  for (const std::string_view name : kAlikeNames) EXPECT_EQ(get(fmt::format("ns/{}", name)), name);

  settle();
  check();
  put("ns/many/new", "it is an ordinary namespace");
  empty("");
  expect_nothing_left();
}

TEST_F(ImportTest, FillsAnEmptyNamespaceAndRefusesOneThatIsNot) {
  const InodeId old_root = make_directory("ns");
  MUST(import());
  expect_tree();
  EXPECT_TRUE(refused(names().look_up({old_root, "many"}), Refusal::kGone));
  EXPECT_TRUE(fails(import(), Fault::kExists, "not empty"));
  check();
}

TEST_F(ImportTest, LosesToAFileThatAppearsInItsNamespaceMeanwhile) {
  make_directory("ns");
  const Progress intrude = [&](std::string_view /*stage*/, uint64_t done, uint64_t /*total*/) {
    if (done == 100 && list("ns").empty()) put("ns/mine", "kept");
    return Status();
  };
  EXPECT_TRUE(fails(import(intrude), Fault::kExists));
  EXPECT_THAT(list("ns"), ElementsAre("mine"));
  empty("");
  expect_nothing_left();
}

TEST_F(ImportTest, ShowsNothingUntilItEndsAndLeavesNothingIfItIsStopped) {
  const Progress stop_at_the_end = [&](std::string_view /*stage*/, uint64_t done,
                                       uint64_t total) -> Status {
    EXPECT_THAT(list(""), IsEmpty());
    if (total != 0 && done == total) return fail(Fault::kBusy, "interrupted");
    return {};
  };
  EXPECT_TRUE(fails(import(stop_at_the_end), Fault::kBusy));
  expect_nothing_left();
}

TEST_F(ImportTest, OneThatIsStoppedBeforeObjectsWasEverStoredLeavesASoundStore) {
  const Progress commit_and_stop = [&](std::string_view stage, uint64_t /*done*/,
                                       uint64_t /*total*/) -> Status {
    if (stage != "importing") return {};
    flush();
    return fail(Fault::kBusy, "interrupted");
  };
  EXPECT_TRUE(fails(import(commit_and_stop), Fault::kBusy));
  expect_nothing_left();
}

TEST_F(ImportTest, ATreeThatDoesNotFitIsRefusedAndOneThatFitsOnceSpaceIsFreedIsNot) {
  make_directory("old");
  put("old/large", pattern(1, 12 * kMiB));
  EXPECT_TRUE(fails(import(), Fault::kNoSpace));
  EXPECT_THAT(list(""), ElementsAre("old"));
  empty("");
  MUST(import());
  expect_tree();
  check();
}

TEST_F(ImportTest, AFileThatShrinksMeanwhileIsRefusedAndNeverPaddedWithZeros) {
  for (const off_t left : {0, 40'960}) {
    const ScratchDirectory directory;
    const std::string path = directory.put("shrinks", large);
    const Progress cut = [&](std::string_view /*stage*/, uint64_t done, uint64_t /*total*/) {
      if (done != 0) std::ignore = ::truncate(path.c_str(), left);
      return Status();
    };
    EXPECT_TRUE(fails(import_tree(*runtime, directory.path, "ns", cut), Fault::kInvalid, "shrank"));
  }
  expect_nothing_left();
}

TEST_F(ImportTest, BadInputIsNamed) {
  EXPECT_TRUE(fails(import_tree(*runtime, source.path + "/none", "ns"), Fault::kNotFound, "/none"));
  EXPECT_FALSE(import_tree(*runtime, source.path + "/many/1", "ns"));
  EXPECT_TRUE(fails(import_tree(*runtime, source.path, "a/b"), Fault::kInvalid));
  std::string deep;
  for (int i = 0; i < 520; ++i) deep += "d/";
  source.put(deep + "file", "");
  EXPECT_TRUE(fails(import(), Fault::kTooLarge, "folders deep"));
  expect_nothing_left();
}

TEST_F(ImportTest, MoreLargeFilesThanTheLogCanPublishAreRefusedBeforeTheEnd) {
  for (int i = 0; i < 12'000; ++i) {
    ASSERT_EQ(::truncate(source.put(fmt::format("holes/{}", i), "").c_str(), kMiB), 0);
  }
  EXPECT_TRUE(fails(import(), Fault::kLogFull, "raise the log's size"));
  expect_nothing_left();
}

}  // namespace
}  // namespace logstor::test
