#include "tests/store/api/api_rig.h"

namespace sphere::api {
namespace {

using ApiHistory = ApiTest;

struct Branch {
  std::array<Ref<Node>, 3> children;
  uint32_t weight = 0;
  Ref<> anything;

  static Type type() { return describe<Branch>("Branch", 1, &Branch::children, &Branch::anything); }
};

TEST_F(ApiHistory, TypedObjectsSurviveAPowerCut) {
  {
    History history = MUST(store->begin());
    const Handle<Node> last = MUST(history.create(Node{2, {}}));
    const Handle<Node> first = MUST(history.create(Node{1, last.ref()}));
    const Object text = MUST(history.allocate(Layout::scalar(5), as_bytes("hello")));
    const Handle<Branch> branch = MUST(history.create(Branch{{{{}, first.ref()}}, 7, text.ref()}));
    MUST(history.write(branch, &Branch::weight, 8));
    MUST(history.set_root(branch.object()));
    MUST(history.commit());
  }
  crash_and_recover();
  MUST(store->collect());
  const Handle<Branch> branch = root().as<Branch>();
  EXPECT_EQ(MUST(branch.read()).weight, 8);
  EXPECT_EQ(contents_of(MUST(branch.follow(&Branch::anything))), "hello");
  EXPECT_FALSE(MUST(branch.follow(&Branch::children, 0)));
  EXPECT_TRUE(fails(branch.follow(&Branch::children, 3), Fault::kInvalid));
  const Handle<Node> first = MUST(branch.follow(&Branch::children, 1));
  EXPECT_EQ(MUST(MUST(first.follow(&Node::next)).read()).value, 2);
}

TEST_F(ApiHistory, AbortsWhenItIsDestroyedOrReplaced) {
  const Handle<Node> node = make(Node{1, {}});
  {
    History history = MUST(store->begin());
    MUST(history.write(node, Node{2, {}}));
    MUST(history.set_root(node.object()));
    history = MUST(store->begin());
    EXPECT_EQ(MUST(node.read()).value, 1);
    MUST(history.write(node, Node{3, {}}));
  }
  EXPECT_EQ(MUST(node.read()).value, 1);
  EXPECT_FALSE(root());
}

TEST_F(ApiHistory, AFailedCallAbortsIt) {
  const Handle<Node> node = make(Node{1, {}});
  History history = MUST(store->begin());
  MUST(history.write(node, &Node::value, 2));
  EXPECT_TRUE(fails(history.write(node.object(), 16, as_bytes("x")), Fault::kInvalid, "not fit"));
  EXPECT_TRUE(fails(history.commit(), Fault::kInvalid, "has ended"));
  EXPECT_EQ(MUST(node.read()).value, 1);
}

TEST_F(ApiHistory, RefusesEverythingAfterItsEnd) {
  History history = MUST(store->begin());
  MUST(history.commit());
  history.abort();
  EXPECT_TRUE(fails(history.create(Node{}), Fault::kInvalid));
  EXPECT_TRUE(fails(history.set_root({}), Fault::kInvalid));
  EXPECT_TRUE(fails(history.commit(), Fault::kInvalid));
}

TEST_F(ApiHistory, RefusesLayoutsThatMakeNoSense) {
  const Type unaligned("T", 1, 16, {4});
  const Type past_end("T", 1, 12, {8});
  const Type nameless("", 1, 8, {});
  const Type long_name(std::string(Type::kMaxNameSize + 1, 'n'), 1, 8, {});
  const Type empty("T", 1, 0, {});
  for (const Layout& layout :
       {Layout::instance(unaligned), Layout::instance(past_end), Layout::instance(nameless),
        Layout::instance(long_name), Layout::instance(empty), Layout{Kind::kInstance, 8},
        Layout::napier(2, 15), Layout{Kind::kReferences, 12}, Layout{Kind::kScalar, 8, 1},
        Layout{Kind{0}, 8}, Layout{kForward, 8}, Layout{kFirstOwnKind, 8}}) {
    EXPECT_TRUE(fails(MUST(store->begin()).allocate(layout), Fault::kInvalid));
    EXPECT_TRUE(fails(MUST(store->begin_load()).allocate(layout), Fault::kInvalid));
  }
  EXPECT_TRUE(fails(MUST(store->begin()).allocate(Layout::scalar(UINT64_MAX)), Fault::kTooLarge));
  EXPECT_TRUE(
      fails(MUST(store->begin()).allocate(Layout::scalar(4), as_bytes("three")), Fault::kInvalid));
  EXPECT_EQ(check(), 0);
}

TEST_F(ApiHistory, ANewReferenceNeedsAHandleToItsTarget) {
  const Ref<Node> stale = make(Node{}).ref();
  const Handle<Node> holder = make(Node{});
  EXPECT_TRUE(fails(MUST(store->begin()).create(Node{0, stale}), Fault::kInvalid, "a handle"));
  EXPECT_TRUE(
      fails(MUST(store->begin()).write(holder, &Node::next, stale), Fault::kInvalid, "a handle"));
  EXPECT_TRUE(fails(MUST(store->begin()).write(holder, Node{0, {Pid{UINT64_MAX}}}), Fault::kInvalid,
                    "a handle"));
  check();
}

TEST_F(ApiHistory, AReferenceThatIsWrittenBackNeedsNoHandle) {
  const Handle<Node> holder = make(Node{1, make(Node{2, {}}).ref()});
  Node value = MUST(holder.read());
  value.value = 3;
  History history = MUST(store->begin());
  MUST(history.write(holder, value));
  MUST(history.commit());
  MUST(store->collect());
  EXPECT_EQ(MUST(MUST(holder.follow(&Node::next)).read()).value, 2);
}

TEST_F(ApiHistory, RefusesAWriteToPartOfAReference) {
  const Object node = make(Node{}).object();
  EXPECT_TRUE(fails(MUST(store->begin()).write(node, 6, as_bytes("four")), Fault::kInvalid));
  EXPECT_TRUE(fails(MUST(store->begin()).write(node, 12, as_bytes("four")), Fault::kInvalid));
}

TEST_F(ApiHistory, AHandleOfTheWrongTypeFailsEveryUse) {
  const Handle<Branch> wrong = make(Node{}).object().as<Branch>();
  EXPECT_TRUE(fails(wrong.read(), Fault::kInvalid, "\"Node\" of version 1"));
  EXPECT_TRUE(fails(wrong.follow(&Branch::children, 1), Fault::kInvalid, "another type"));
  EXPECT_TRUE(fails(MUST(store->begin()).write(wrong, &Branch::weight, 1), Fault::kInvalid));
  EXPECT_TRUE(fails(make(Layout::scalar(sizeof(Node))).as<Node>().read(), Fault::kInvalid));
}

TEST_F(ApiHistory, RefusesAHandleToNothingOrOfAnotherStore) {
  ApiRig other;
  const Handle<Node> foreign = other.make(Node{});
  EXPECT_TRUE(fails(MUST(store->begin()).write(foreign, Node{}), Fault::kInvalid, "another store"));
  EXPECT_TRUE(fails(MUST(store->begin()).set_root(foreign.object()), Fault::kInvalid));
  EXPECT_TRUE(fails(MUST(store->begin()).write(Handle<Node>(), Node{}), Fault::kInvalid));
  EXPECT_TRUE(fails(Handle<Node>().read(), Fault::kInvalid, "no object"));
  EXPECT_TRUE(fails(Object().layout(), Fault::kInvalid));
  EXPECT_TRUE(fails(Object().follow(0), Fault::kInvalid));
}

TEST_F(ApiHistory, OneThatOutgrowsTheLogFailsAndChangesNothing) {
  EXPECT_TRUE(fails(store->begin(UINT64_MAX), Fault::kLogFull));
  const Object text = make(Layout::scalar(4000), pattern(0, 4000));
  History history = MUST(store->begin());
  Status written;
  for (uint64_t turn = 1; written; ++turn) {
    written = history.write(text, 0, as_bytes(pattern(turn, 4000)));
  }
  EXPECT_TRUE(fails(written, Fault::kLogFull));
  EXPECT_EQ(contents_of(text), pattern(0, 4000));
}

}  // namespace
}  // namespace sphere::api
