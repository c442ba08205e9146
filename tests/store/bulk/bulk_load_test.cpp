#include "store/bulk/bulk_load.h"

#include "store/large/whole_object.h"
#include "tests/store/api/api_rig.h"

namespace sphere::api {
namespace {

using Loading = ApiTest;

// Each node refers to one that is written after it, and the last to the first.
Result<Handle<Node>> load_ring(Store& store, uint64_t count) {
  Load load = TRY(store.begin_load());
  std::vector<Ref<Node>> nodes(count);
  for (Ref<Node>& node : nodes) node = TRY(load.allocate<Node>());
  for (uint64_t i = 0; i < count; ++i) {
    TRY(load.first_write(nodes[i], Node{i, nodes[(i + 1) % count]}));
  }
  return load.commit(nodes.front());
}

void expect_ring(const Handle<Node>& first, uint64_t count) {
  Handle<Node> node = first;
  for (uint64_t i = 0; i < count; ++i) {
    ASSERT_EQ(MUST(node.read()).value, i);
    node = MUST(node.follow(&Node::next));
  }
  EXPECT_EQ(node.ref(), first.ref());
}

TEST_F(Loading, ACycleOverManyPartitionsSurvivesAPowerCutAndCanBeCollected) {
  set_root(MUST(load_ring(*store, 5000)).object());
  crash_and_recover();
  MUST(store->collect());
  expect_ring(root().as<Node>(), 5000);
  set_root({});
  MUST(store->collect());
  EXPECT_EQ(check(), 0);
}

TEST_F(Loading, ALargeObjectIsUnswizzledPartByPartAndBypassesTheLog) {
  const std::string expected = pattern(1, 3 * kMiB);
  const uint64_t logged = raw(inside().journal().log().end());
  Load load = MUST(store->begin_load());
  const Ref<> ghost = MUST(load.allocate(Layout::scalar(expected.size())));
  uint64_t filled = 0;
  MUST(load.first_write(ghost, [&](uint64_t offset, MutableBytes part) {
    EXPECT_TRUE(offset == filled && is_zero(part));
    copy_bytes(as_bytes(expected).subspan(offset, part.size()), part);
    filled += part.size();
  }));
  set_root(MUST(load.commit(ghost)));
  EXPECT_LT(raw(inside().journal().log().end()) - logged, expected.size() / 50);
  crash_and_recover();
  EXPECT_TRUE(contents_of(root()) == expected);
}

TEST_F(Loading, HistoriesChangeLoadedObjectsAndAllocateBesideThem) {
  const Handle<Node> first = MUST(load_ring(*store, 3));
  const Handle<Node> added = make(Node{9, first.ref()});
  EXPECT_EQ(partition_of(added.ref().pid), partition_of(first.ref().pid));
  link(first.object(), offsetof(Node, next), added.object());
  set_root(first.object());
  crash_and_recover();
  collect_partitions();
  EXPECT_EQ(MUST(MUST(root().as<Node>().follow(&Node::next)).read()).value, 9);
  EXPECT_EQ(check(), 3);
}

TEST_F(Loading, KeepsAliveTheOutsidersThatItRefersTo) {
  Load load = MUST(store->begin_load());
  const Ref<Node> ghost = MUST(load.allocate<Node>());
  MUST(load.first_write(ghost, Node{1, make(Node{2, {}}).ref()}));
  MUST(store->collect());
  const Handle<Node> loaded = MUST(load.commit(ghost));
  MUST(store->collect());
  EXPECT_EQ(MUST(MUST(loaded.follow(&Node::next)).read()).value, 2);
  check();
}

TEST_F(Loading, RefersToAsManyOutsidersAsTheirCountsFitInTheLog) {
  std::vector<Handle<Node>> nodes{MUST(load_ring(*store, 20'000))};
  std::vector<Ref<Node>> index{nodes.back().ref()};
  while (nodes.size() < 20'000) {
    nodes.push_back(MUST(nodes.back().follow(&Node::next)));
    index.push_back(nodes.back().ref());
  }
  Load load = MUST(store->begin_load());
  const Ref<> top = MUST(load.allocate(Layout::references(20'000)));
  MUST(load.first_write(top, std::as_bytes(std::span(index))));
  set_root(MUST(load.commit(top)));
  crash_and_recover();
  check();
}

TEST_F(Loading, ALargeInstanceOutlastsTheTypeThatItWasAllocatedWith) {
  Type type("Large", 1, 10'000, {8});
  Load load = MUST(store->begin_load());
  const Ref<> large = MUST(load.allocate(Layout::instance(type)));
  type = Type("Other", 1, 10'000, {});
  std::string contents(10'000, '\0');
  set_pid(contents, 8, large.pid);
  MUST(load.first_write(large, as_bytes(contents)));
  EXPECT_EQ(MUST(MUST(load.commit(large)).follow(8)).ref(), large);
}

TEST_F(Loading, WhatNothingRefersToIsGarbageForThePartitionCollector) {
  MUST(load_ring(*store, 10));
  crash_and_recover();
  collect_partitions();
  EXPECT_EQ(check(), 0);
}

TEST_F(Loading, OneThatIsAbandonedOrDoesNotFitLeavesNothing) {
  set_root(MUST(load_ring(*store, 1)).object());
  const uint64_t free_bytes = MUST(store->statistics()).free_bytes;
  {
    Load load = MUST(store->begin_load());
    MUST(load.first_write(MUST(load.allocate(Layout::scalar(kMiB))), as_bytes(pattern(1, kMiB))));
  }
  EXPECT_EQ(MUST(store->statistics()).free_bytes, free_bytes);
  Load load = MUST(store->begin_load());
  const Ref<> huge = MUST(load.allocate(Layout::scalar(kGiB)));
  EXPECT_TRUE(fails(load.first_write(huge, [](uint64_t, MutableBytes) {}), Fault::kNoSpace));
  EXPECT_EQ(MUST(store->statistics()).free_bytes, free_bytes);
  EXPECT_EQ(check(), 2);
}

TEST_F(Loading, EachMistakeEndsIt) {
  const Ref<Node> unheld = make(Node{}).ref();
  const std::vector<std::function<Status(Load&, Ref<Node>)>> mistakes{
      [](Load& load, Ref<Node> ghost) -> Status {
        TRY(load.first_write(ghost, Node{}));
        return load.first_write(ghost, Node{});
      },
      [&](Load& load, Ref<Node>) { return load.first_write(unheld, Node{}); },
      [&](Load& load, Ref<Node>) { return load.first_write(Ref<Node>(), Node{}); },
      [&](Load& load, Ref<Node> ghost) {
        return load.first_write(ghost, Node{0, unheld});
      },
      [](Load& load, Ref<Node> ghost) { return load.first_write({ghost.pid}, as_bytes("short")); },
      [](Load& load, Ref<Node> ghost) { return load.first_write({ghost.pid}, Unswizzle()); },
      [](Load& load, Ref<Node> ghost) -> Status {
        TRY(load.commit(ghost));
        return {};
      },
      [&](Load& load, Ref<Node> ghost) -> Status {
        TRY(load.first_write(ghost, Node{}));
        TRY(load.commit(unheld));
        return {};
      },
  };
  for (size_t i = 0; i < mistakes.size(); ++i) {
    Load load = MUST(store->begin_load());
    EXPECT_TRUE(fails(mistakes[i](load, MUST(load.allocate<Node>())), Fault::kInvalid)) << i;
    EXPECT_TRUE(fails(load.allocate<Node>(), Fault::kInvalid, "has ended")) << i;
  }
  EXPECT_EQ(check(), 2);
}

TEST_F(Loading, ItsOwnCallbackCannotEndItUnderfoot) {
  Load load = MUST(store->begin_load());
  const Ref<> ghost = MUST(load.allocate(Layout::scalar(9000)));
  MUST(load.first_write(ghost, [&](uint64_t /*offset*/, MutableBytes part) {
    EXPECT_TRUE(fails(load.first_write(Ref<Node>(), Node{}), Fault::kInvalid));
    std::ranges::fill(part, std::byte{'x'});
  }));
  EXPECT_EQ(contents_of(MUST(load.commit(ghost))), std::string(9000, 'x'));
}

TEST_F(Loading, AMadeUpReferenceGivesNoWayToChangeADescriptor) {
  Load load = MUST(store->begin_load());
  const Ref<Node> ghost = MUST(load.allocate<Node>());
  const Node forged{0, {pid_at(partition_of(ghost.pid), 0)}};
  EXPECT_TRUE(fails(load.first_write(ghost, forged), Fault::kInvalid, "a handle"));

  const Handle<Node> node = make(Node{});
  const Pid descriptor = pid_at(partition_of(node.ref().pid), 0);
  sphere::History history = MUST(inside().begin());
  EXPECT_TRUE(
      fails(write_object(history, {descriptor}, 0, as_bytes("x")), Fault::kInvalid, "store's own"));
}

TEST(LoadingAndPowerCuts, LeaveAllOfItOrNothing) {
  cut_power_at_every_write([](ApiRig&) {},
                           [](ApiRig& rig) -> Status {
                             const Handle<Node> ring = TRY(load_ring(*rig.store, 2500));
                             History history = TRY(rig.store->begin());
                             TRY(history.set_root(ring.object()));
                             return history.commit();
                           },
                           [](ApiRig& rig, bool succeeded) {
                             MUST(rig.store->collect());
                             if (succeeded || rig.root()) {
                               expect_ring(rig.root().as<Node>(), 2500);
                             } else {
                               EXPECT_EQ(rig.check(), 0);
                             }
                           });
}

// Recovery reads and rewrites the pages of blocks that it then finds to be free.
TEST(LoadingAndPowerCuts, ABlockThatAnInterruptedCollectionUsedCanBeLoaded) {
  cut_power_at_every_write(
      [](ApiRig& rig) {
        rig.set_root(rig.make(Layout::scalar(4000), pattern(1, 4000)));
        rig.make(Layout::scalar(1));
      },
      [](ApiRig& rig) { return rig.inside().collector().collect_all(); },
      [](ApiRig& rig, bool /*succeeded*/) {
        rig.set_root(MUST(load_ring(*rig.store, 2500)).object());
        expect_ring(rig.root().as<Node>(), 2500);
        rig.crash_and_recover();
        expect_ring(rig.root().as<Node>(), 2500);
      });
}

TEST_F(Loading, RedoDoesNotWriteABlocksEarlierPagesOverIt) {
  const Pid earlier = make(Layout::scalar(4000), pattern(1, 4000)).ref().pid;
  const uint64_t block = MUST(heap().partitions.read(partition_of(earlier))).block;
  collect_partitions();
  set_root(MUST(load_ring(*store, 100)).object());
  ASSERT_EQ(MUST(heap().partitions.read(partition_of(root().ref().pid))).block, block);
  crash_and_recover();
  expect_ring(root().as<Node>(), 100);
}

TEST_F(Loading, AHistoryThatAttachesItAndAbortsTakesItAway) {
  const Handle<Node> outsider = make(Node{});
  const uint64_t free_blocks = heap().blocks.free();
  BulkLoad load(heap(), inside().pages());
  MUST(load.create(Layout::references(1), bytes_of(Reference(outsider.ref().pid))));
  MUST(load.finish());
  sphere::History history = MUST(inside().begin(load.staging().log_cost()));
  MUST(load.staging().attach(history.log(), history.ledger()));
  history.abort();
  EXPECT_EQ(heap().blocks.free(), free_blocks);
  EXPECT_EQ(check(), 2);
}

}  // namespace
}  // namespace sphere::api
