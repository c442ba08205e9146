#include "tests/store/api/api_rig.h"

namespace sphere::api {
namespace {

using Handles = ApiTest;

TEST_F(Handles, KeepAnObjectAndAllItReachesFromBothCollectors) {
  Handle<Node> far = make(Node{3, {}});
  leave_partition();
  Handle<Node> held = make(Node{1, make(Node{2, far.ref()}).ref()});
  far = {};
  collect_partitions();
  MUST(store->collect());
  EXPECT_EQ(MUST(MUST(MUST(held.follow(&Node::next)).follow(&Node::next)).read()).value, 3);
  held = {};
  collect_partitions();
  EXPECT_EQ(check(), 0);
}

TEST_F(Handles, TheLastCopyLetsTheObjectGo) {
  Object first = make(Layout::scalar(4), "text");
  const Pid pid = first.ref().pid;
  Object second = first;
  first = {};
  Object third = std::move(second);
  collect_partitions();
  EXPECT_EQ(contents_of(third), "text");
  third = {};
  collect_partitions();
  EXPECT_FALSE(exists(pid));
}

TEST_F(Handles, AnUnlinkedObjectCanBeLinkedAgain) {
  set_root(make(Layout::scalar(4), "text"));
  {
    const Object held = root();
    set_root({});
    MUST(store->collect());
    set_root(held);
  }
  crash_and_recover();
  MUST(store->collect());
  EXPECT_EQ(contents_of(root()), "text");
}

TEST_F(Handles, WhatOnlyTheyKeptIsReclaimedAfterACrash) {
  const Object held = make(Layout::scalar(9000));
  make(Layout::scalar(1));
  collect_partitions();
  crash_and_recover();
  collect_partitions();
  EXPECT_EQ(check(), 0);
}

TEST_F(Handles, OneFromAnAbortedHistoryIsToZeros) {
  History history = MUST(store->begin());
  const Handle<Node> node = MUST(history.create(Node{5, {}}));
  history.abort();
  MUST(store->collect());
  EXPECT_EQ(MUST(node.read()).value, 0);
}

TEST_F(Handles, FollowingNeverPinsAnObjectThatWasReclaimedMeanwhile) {
  set_root(make(Layout::scalar(3), "old"));
  const Object replacement = make(Layout::scalar(3), "new");
  bool raced = false;
  const Pin pin = MUST(follow_reference(heap().pins, [&] {
    Result<Pid> read = heap().objects.root();
    if (!std::exchange(raced, true)) {
      set_root(replacement);
      collect_partitions();
    }
    return read;
  }));
  EXPECT_EQ(pin.pid(), replacement.ref().pid);
}

}  // namespace
}  // namespace sphere::api
