#include "tests/support/namespace_rig.h"

namespace logstor::test {
namespace {

using testing::ElementsAre, testing::IsEmpty;

class NamesTest : public testing::Test, public NamespaceRig {
 public:
  NamesTest() : NamespaceRig(small_options(32 * kMiB)) { make_directory("ns"); }
  void TearDown() override { check(); }
};

TEST_F(NamesTest, NumbersAndAttributesSurviveARestartAndAreNeverReused) {
  put("ns/gone", "");
  put("ns/file", "text");
  const InodeId gone = stat("ns/gone").id;
  const InodeId id = stat("ns/file").id;
  const Time old(std::chrono::nanoseconds(-123'456'789'012));
  MUST(names().set_attributes(id, {04711, 12, 34, old, old}));
  MUST(try_rename("ns/file", "ns/a longer name"));
  unlink("ns/gone");
  close();
  open();

  const InodeInfo found = stat("ns/a longer name");
  EXPECT_EQ(found.id, id);
  EXPECT_EQ(found.mode, S_IFREG | 04711);
  EXPECT_EQ(found.user, 12);
  EXPECT_EQ(found.group, 34);
  EXPECT_EQ(loaded_time(found.modified), old);
  EXPECT_EQ(get("ns/a longer name"), "text");
  EXPECT_GT(MUST(try_create("ns/gone")), id);
  EXPECT_TRUE(refused(names().stat(gone), Refusal::kGone));
}

TEST_F(NamesTest, ANameIsAnyBytesUpTo255) {
  const std::string longest(255, '\xff');
  put("ns/" + longest, "x");
  put("ns/\n\x01", "y");
  flush();
  EXPECT_THAT(list("ns"), ElementsAre("\n\x01", longest));
  EXPECT_TRUE(refused(try_create("ns/a" + longest), Refusal::kNameTooLong));
  for (const std::string_view name : {"", ".", "..", "a/b"}) {
    EXPECT_TRUE(fails(names().create({stat("ns").id, name}, {S_IFREG}), Fault::kInvalid)) << name;
  }
}

TEST_F(NamesTest, NamesWithOneHashAreKeptApart) {
  ASSERT_EQ(first_key_of(kAlikeNames[0]), first_key_of(kAlikeNames[1]));
  const std::string first = fmt::format("ns/{}", kAlikeNames[0]);
  const std::string second = fmt::format("ns/{}", kAlikeNames[1]);
  put(first, "1");
  put(second, "2");
  check();
  unlink(first);
  EXPECT_EQ(get(second), "2");
  EXPECT_TRUE(fails(try_create(second), Fault::kExists));
  MUST(try_rename(second, first));
  put(second, "3");
  EXPECT_EQ(get(first) + get(second), "23");
}

TEST_F(NamesTest, WhatCannotBeIsRefusedAndChangesNothing) {
  make_directory("ns/a");
  make_directory("ns/a/b");
  make_directory("other");
  put("ns/file", "");
  EXPECT_TRUE(fails(try_create("loose"), Fault::kDenied));
  EXPECT_TRUE(fails(try_create("ns/null", {S_IFCHR}), Fault::kDenied));
  EXPECT_TRUE(refused(try_create("ns/file/x"), Refusal::kNotDirectory));
  EXPECT_TRUE(refused(try_unlink("ns/a"), Refusal::kIsDirectory));
  EXPECT_TRUE(refused(try_unlink("ns/a", Removal::kOfDirectory), Refusal::kNotEmpty));
  EXPECT_TRUE(refused(try_unlink("ns/file", Removal::kOfDirectory), Refusal::kNotDirectory));
  EXPECT_TRUE(refused(try_rename("ns/file", "other/file"), Refusal::kOtherNamespace));
  EXPECT_TRUE(refused(try_rename("ns/a", "a"), Refusal::kOtherNamespace));
  EXPECT_TRUE(refused(try_rename("other", "ns"), Refusal::kNotEmpty));
  EXPECT_TRUE(refused(try_rename("ns/file", "ns/a/b"), Refusal::kIsDirectory));
  EXPECT_TRUE(fails(try_rename("ns/a", "ns/a/b/c"), Fault::kInvalid));
  EXPECT_TRUE(fails(try_rename("ns/a/b", "ns/a", Renaming::kExchange), Fault::kInvalid));
  EXPECT_TRUE(fails(try_rename("ns/file", "ns/a", Renaming::kNoReplace), Fault::kExists));
  EXPECT_TRUE(fails(try_rename("ns/file", "ns/new", Renaming::kExchange), Fault::kNotFound));
  EXPECT_THAT(list(""), ElementsAre("ns", "other"));
  EXPECT_THAT(list("ns"), ElementsAre("a", "file"));
  EXPECT_THAT(list("ns/a"), ElementsAre("b"));
}

TEST_F(NamesTest, ADirectoryWithTheSetGidBitPassesItsGroupOn) {
  MUST(try_create("ns/common", {S_IFDIR | 02775, 1, 50}));
  MUST(try_create("ns/common/file", {S_IFREG | 0644, 1, 7}));
  MUST(try_create("ns/common/folder", {S_IFDIR | 0755, 1, 7}));
  EXPECT_EQ(stat("ns/common/file").group, 50);
  EXPECT_EQ(stat("ns/common/file").mode, S_IFREG | 0644);
  EXPECT_EQ(stat("ns/common/folder").mode, S_IFDIR | 02755);
}

TEST_F(NamesTest, AListingInPartsMeetsEachEntryThatStaysExactlyOnce) {
  constexpr int kCount = 3000;
  for (int i = 0; i < kCount; ++i) {
    MUST(try_create(fmt::format("ns/stays-{}", i)));
    MUST(try_create(fmt::format("ns/goes-{}", i)));
  }
  std::multiset<std::string> seen;
  int changes = 0;
  for (uint64_t next = 0, from = 1; next != from;) {
    from = next;
    int left = 7;
    MUST(names().list(stat("ns").id, from, [&](const Entry& entry) {
      seen.insert(entry.inode.name);
      next = entry.key + 1;
      return --left > 0;
    }));
    for (int i = 0; i < 4 && changes < kCount; ++i, ++changes) {
      unlink(fmt::format("ns/goes-{}", changes));
      MUST(try_create(fmt::format("ns/comes-{}", changes)));
    }
  }
  for (int i = 0; i < kCount; ++i) ASSERT_EQ(seen.count(fmt::format("stays-{}", i)), 1) << i;
}

TEST_F(NamesTest, AttributesFollowTheRulesOfSetxattrAndHaveABound) {
  const InodeId id = stat("ns").id;
  const std::string largest = pattern(1, 64 * kKiB);
  MUST(names().set_xattr(id, "user.empty", "", XattrRule::kCreate));
  MUST(names().set_xattr(id, "user.large", largest, XattrRule::kEither));
  EXPECT_TRUE(fails(names().set_xattr(id, "user.empty", "x", XattrRule::kCreate), Fault::kExists));
  EXPECT_TRUE(
      refused(names().set_xattr(id, "user.none", "x", XattrRule::kReplace), Refusal::kNoAttribute));
  EXPECT_TRUE(refused(names().set_xattr(id, "user.more", largest, XattrRule::kEither),
                      Refusal::kAttributesTooLarge));
  EXPECT_TRUE(
      fails(names().set_xattr(id, "trusted.x", "x", XattrRule::kEither), Fault::kUnsupported));
  flush();
  crash_and_recover();
  EXPECT_EQ(MUST(names().xattrs(id)), (Xattrs{{"user.empty", ""}, {"user.large", largest}}));
}

TEST_F(NamesTest, EachNamespaceCountsItsObjectsAndBytes) {
  make_directory("a\xff");
  make_directory("ns/folder");
  put("ns/folder/small", "12345");
  put("ns/large", pattern(1, 100'000));
  put("ns/open", "123");
  const Hold held = MUST(try_unlink("ns/open"));
  const std::vector<NamespaceInfo> all = MUST(names().describe());
  ASSERT_EQ(all.size(), 2);
  EXPECT_EQ(std::tuple(all[0].name, all[0].objects, all[0].bytes), std::tuple("a\xff", 0, 0));
  EXPECT_EQ(std::tuple(all[1].name, all[1].objects, all[1].bytes), std::tuple("ns", 3, 100'005));
}

TEST_F(NamesTest, RemovingANamespaceLeavesNoObjectBehind) {
  const auto fill_and_remove = [&] {
    for (size_t i = 0; i < 300; ++i) put(fmt::format("ns/{}", i), pattern(1, 100 * i));
    flush();
    empty("");
    settle();
    EXPECT_THAT(list(""), IsEmpty());
    EXPECT_EQ(live_sectors(), 0);
    return check().census.objects;
  };
  const uint64_t objects = fill_and_remove();  // The zones' directory stays as large as it got.
  EXPECT_LT(objects, 25);
  make_directory("ns");
  EXPECT_EQ(fill_and_remove(), objects);
}

}  // namespace
}  // namespace logstor::test
