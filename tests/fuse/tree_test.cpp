#include "fuse/tree/tree.h"

#include "fuse/session/mount_options.h"
#include "tests/support/sample_rig.h"

namespace logstor::test {
namespace {

using mounted::InodeNumber;
using testing::ElementsAre;

TEST(Tree, AListingResumesInPlaceWhileSnapshotsComeAndGo) {
  const EngineRig rig;
  Engine engine(*rig.runtime);
  const mounted::Tree tree(engine);
  for (const char* label : {"a", "b", "c"}) MUST(rig.runtime->snapshots().create(label));
  std::vector<std::string> names;
  for (uint64_t after = 0, before = 1; after != before;) {
    before = after;
    MUST(tree.list(InodeNumber(InodeNumber::Kind::kSnapshots), before,
                   [&](const mounted::Tree::Entry& entry) {
                     if (after != before) return false;
                     names.push_back(entry.name);
                     after = entry.position;
                     return true;
                   }));
    if (names.back() == "2") rig.remove(VersionId{1});
  }
  EXPECT_THAT(names, ElementsAre(".", "..", "latest", "1", "a", "2", "b", "3", "c"));
}

TEST(Tree, AListingShowsTheSnapshotsOnBothSidesOfADamagedOneAndThenFails) {
  const SampleRig rig;
  Engine engine(*rig.runtime);
  const mounted::Tree tree(engine);
  for (int i = 0; i < 4; ++i) rig.snapshot();
  rig.spoil_entry(version_of(*rig.runtime, VersionId{2}).pid);
  std::vector<std::string> names;
  Status last;
  for (uint64_t after = 0, before = 1; after != before;) {
    before = after;
    last = tree.list(InodeNumber(InodeNumber::Kind::kSnapshots), before,
                     [&](const mounted::Tree::Entry& entry) {
                       if (after != before) return false;
                       names.push_back(entry.name);
                       after = entry.position;
                       return true;
                     });
  }
  EXPECT_THAT(names, ElementsAre(".", "..", "latest", "1", "3", "4"));
  EXPECT_TRUE(fails(last, Fault::kDamaged));
}

TEST(Tree, ASnapshotHasOnlyOneSpelling) {
  const EngineRig rig;
  Engine engine(*rig.runtime);
  const mounted::Tree tree(engine);
  const InodeNumber directory(InodeNumber::Kind::kSnapshots);
  EXPECT_TRUE(fails(tree.look_up(directory, "latest"), Fault::kNotFound));
  rig.snapshot();
  EXPECT_TRUE(tree.look_up(directory, "1"));
  for (const char* name : {"01", "0", "2", "2147483648", "4294967297", "\xff"}) {
    EXPECT_TRUE(fails(tree.look_up(directory, name), Fault::kNotFound)) << name;
  }
}

TEST(Tree, AListingOfADirectoryResumesInPlaceThroughRemovalsAndCommits) {
  const NamespaceRig rig;
  Engine engine(*rig.runtime);
  const mounted::Tree tree(engine);
  const InodeNumber directory(rig.make_directory("ns"));
  const std::vector<std::string> expected{
      ".", "..", "a", std::string(kAlikeNames[0]), std::string(kAlikeNames[1]), "z"};
  for (size_t i = 2; i < expected.size(); ++i) rig.put("ns/" + expected[i], "");
  std::vector<std::string> names;
  for (uint64_t after = 0, before = 1; after != before;) {
    before = after;
    MUST(tree.list(directory, before, [&](const mounted::Tree::Entry& entry) {
      if (after != before) return false;
      names.push_back(entry.name);
      after = entry.position;
      return true;
    }));
    if (after != before && names.size() > 2) rig.unlink("ns/" + names.back());
    if (names.size() % 2 == 0) rig.flush();
  }
  EXPECT_THAT(names, testing::UnorderedElementsAreArray(expected));
}

TEST(MountOptions, DropsWhatFstabAddsAndRefusesWhatItDoesNotKnow) {
  const mounted::MountOptions options = MUST(mounted::parse_mount_options(
      {"rw,relatime,lazytime,dev,suid,x-systemd.automount", "allow_root,ro"}));
  EXPECT_TRUE(options.read_only);
  EXPECT_THAT(options.for_libfuse, ElementsAre("allow_root"));
  EXPECT_TRUE(fails(mounted::parse_mount_options({"readonly"}), Fault::kInvalid, "readonly"));
}

}  // namespace
}  // namespace logstor::test
