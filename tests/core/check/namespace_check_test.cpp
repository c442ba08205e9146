// Each test damages one structure through the store's own API, so that no checksum gives it away.
#include "core/namespaces/btree/btree_editor.h"
#include "tests/support/namespace_rig.h"

namespace logstor::test {
namespace {

class NamespaceCheckTest : public testing::Test, public NamespaceRig {
 public:
  NamespaceCheckTest() {
    make_directory("ns");
    make_directory("ns/a");
    make_directory("ns/a/b");
    put("ns/a/small", "text");
    put("ns/large", pattern(1, 10 * kBlockSize));
    put("ns/other", pattern(2, 10 * kBlockSize));
    EXPECT_EQ(check().namespaces, 1);
  }

  template <class Record, class Change>
  void damage(Pid pid, const Change& change) const {
    History history = MUST(runtime->store().begin());
    MUST(history.modify<Record>(pid, change));
    MUST(history.commit());
  }

  void set_entry(const Inode& directory, std::string_view name, InodeId target) const {
    History history = MUST(runtime->store().begin());
    const BTreeItem item{first_key_of(name), raw(target)};
    const Pid tree = MUST(edit_btree(history, Values::kNumbers, directory.tree.pid(), {&item, 1}));
    MUST(history.write_reference(directory.pid, 0, tree));
    MUST(history.commit());
  }

  void expect_finding(const std::string& finding) const {
    EXPECT_THAT(inspect().findings.messages(), testing::Contains(testing::HasSubstr(finding)));
  }

  void expect_finding(std::string_view path, const std::function<void(InodeRecord&)>& change,
                      const std::string& finding) const {
    damage<InodeRecord>(stat(path).pid, change);
    expect_finding(finding);
  }
};

TEST_F(NamespaceCheckTest, FindsAnInodeThatNoDirectoryHas) {
  set_entry(stat("ns/a"), "small", kNoInode);
  expect_finding("objects/ns/a/small: no folder has it");
  expect_finding("objects/ns/a: it miscounts its entries");
}

TEST_F(NamespaceCheckTest, FindsAnEntryWithNoInode) {
  set_entry(stat("ns/a"), "ghost", inode_at(namespace_of(stat("ns").id), 99));
  expect_finding("names a node that is missing");
}

TEST_F(NamespaceCheckTest, FindsAnInodeInTwoDirectories) {
  set_entry(stat("ns/a"), "large", stat("ns/large").id);
  expect_finding("objects/ns/a: its entry for large is wrong");
}

TEST_F(NamespaceCheckTest, FindsALoopOfDirectories) {
  const Inode a = stat("ns/a");
  const Inode b = stat("ns/a/b");
  set_entry(b, "a", a.id);
  set_entry(stat("ns"), "a", kNoInode);
  damage<InodeRecord>(a.pid, [&](InodeRecord& inode) { inode.parent = raw(b.id); });
  expect_finding("in a loop of folders");
}

TEST_F(NamespaceCheckTest, FindsTwoFilesWithOneMap) {
  expect_finding(
      "ns/other", [tree = stat("ns/large").tree](InodeRecord& inode) { inode.tree = tree; },
      "more than one owner");
  expect_finding("no map names it");
}

TEST_F(NamespaceCheckTest, FindsBlocksPastAFilesEnd) {
  expect_finding(
      "ns/large", [](InodeRecord& inode) { inode.size = kBlockSize; }, "is past the end");
  expect_finding("miscounts its objects or their bytes");
}

TEST_F(NamespaceCheckTest, FindsAWrongCountOfBlocks) {
  expect_finding(
      "ns/large", [](InodeRecord& inode) { inode.count = 3; }, "miscounts its blocks");
}

TEST_F(NamespaceCheckTest, FindsContentThatIsMissing) {
  expect_finding(
      "ns/a/small", [](InodeRecord& inode) { inode.content = {}; }, "objects/ns/a/small: ");
}

TEST_F(NamespaceCheckTest, FindsAFileThatWouldNeverBeTrimmed) {
  expect_finding(
      "ns/large", [](InodeRecord& inode) { inode.flags |= kTrimming; }, "not listed for tidying");
}

TEST_F(NamespaceCheckTest, FindsNumbersThatWouldBeGivenOutAgain) {
  const NamespaceId id = namespace_of(stat("ns").id);
  const Pid pid =
      MUST(runtime->inodes().read([&](const InodeView& view) { return view.space(id); })).pid;
  damage<NamespaceRecord>(pid, [](NamespaceRecord& space) { space.last_serial = 2; });
  expect_finding("yet to be given out");
}

}  // namespace
}  // namespace logstor::test
