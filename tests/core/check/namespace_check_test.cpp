// Each test damages one structure through the store's own API, so that no checksum gives it away.
#include "core/namespaces/btree/btree_editor.h"
#include "tests/support/namespace_rig.h"

namespace logstor::test {
namespace {

class NamespaceCheckTest : public testing::Test, public NamespaceRig {
 public:
  NamespaceCheckTest() {
    make_folder("ns");
    make_folder("ns/a");
    make_folder("ns/a/b");
    put("ns/a/small", "text");
    put("ns/large", pattern(1, 10 * kBlockSize));
    put("ns/other", pattern(2, 10 * kBlockSize));
    EXPECT_EQ(check().namespaces, 1);
  }

  template <class Record, class Change>
  void damage(Pid pid, const Change& change) const {
    History history = MUST(engine->store().begin());
    MUST(history.modify<Record>(pid, change));
    MUST(history.commit());
  }

  void set_entry(const Node& folder, std::string_view name, NodeId target) const {
    History history = MUST(engine->store().begin());
    const BTreeItem item{first_key_of(name), raw(target)};
    const Pid tree = MUST(edit_btree(history, Values::kNumbers, folder.tree.pid(), {&item, 1}));
    MUST(history.write_reference(folder.pid, 0, tree));
    MUST(history.commit());
  }

  void expect_finding(const std::string& finding) const {
    EXPECT_THAT(inspect().findings.messages(), testing::Contains(testing::HasSubstr(finding)));
  }

  void expect_finding(std::string_view path, const std::function<void(NodeRecord&)>& change,
                      const std::string& finding) const {
    damage<NodeRecord>(stat(path).pid, change);
    expect_finding(finding);
  }
};

TEST_F(NamespaceCheckTest, FindsANodeThatNoFolderHas) {
  set_entry(stat("ns/a"), "small", kNoNode);
  expect_finding("objects/ns/a/small: no folder has it");
  expect_finding("objects/ns/a: it miscounts its entries");
}

TEST_F(NamespaceCheckTest, FindsAnEntryWithNoNode) {
  set_entry(stat("ns/a"), "ghost", node_at(namespace_of(stat("ns").id), 99));
  expect_finding("names a node that is missing");
}

TEST_F(NamespaceCheckTest, FindsANodeInTwoFolders) {
  set_entry(stat("ns/a"), "large", stat("ns/large").id);
  expect_finding("objects/ns/a: its entry for large is wrong");
}

TEST_F(NamespaceCheckTest, FindsALoopOfFolders) {
  const Node a = stat("ns/a");
  const Node b = stat("ns/a/b");
  set_entry(b, "a", a.id);
  set_entry(stat("ns"), "a", kNoNode);
  damage<NodeRecord>(a.pid, [&](NodeRecord& node) { node.parent = raw(b.id); });
  expect_finding("in a loop of folders");
}

TEST_F(NamespaceCheckTest, FindsTwoFilesWithOneMap) {
  expect_finding(
      "ns/other", [tree = stat("ns/large").tree](NodeRecord& node) { node.tree = tree; },
      "more than one owner");
  expect_finding("no map names it");
}

TEST_F(NamespaceCheckTest, FindsBlocksPastAFilesEnd) {
  expect_finding(
      "ns/large", [](NodeRecord& node) { node.size = kBlockSize; }, "is past the end");
  expect_finding("miscounts its objects or their bytes");
}

TEST_F(NamespaceCheckTest, FindsAWrongCountOfBlocks) {
  expect_finding(
      "ns/large", [](NodeRecord& node) { node.count = 3; }, "miscounts its blocks");
}

TEST_F(NamespaceCheckTest, FindsContentThatIsMissing) {
  expect_finding(
      "ns/a/small", [](NodeRecord& node) { node.content = {}; }, "objects/ns/a/small: ");
}

TEST_F(NamespaceCheckTest, FindsAFileThatWouldNeverBeTrimmed) {
  expect_finding(
      "ns/large", [](NodeRecord& node) { node.flags |= kTrimming; }, "not listed for tidying");
}

TEST_F(NamespaceCheckTest, FindsNumbersThatWouldBeGivenOutAgain) {
  const NamespaceId id = namespace_of(stat("ns").id);
  const Pid pid =
      MUST(engine->nodes().read([&](const NodeView& view) { return view.space(id); })).pid;
  damage<NamespaceRecord>(pid, [](NamespaceRecord& space) { space.last_serial = 2; });
  expect_finding("yet to be given out");
}

}  // namespace
}  // namespace logstor::test
