#include <future>

#include "tests/store/api/api_rig.h"

namespace sphere::api {
namespace {

// Node, with its members the other way round and more of them.
template <size_t kPadding>
struct Wider {
  Ref<Wider> next;
  Ref<> added;
  std::array<char, kPadding> padding{};
  uint64_t value = 0;

  static Type type() { return describe<Wider>("Node", 2, &Wider::next, &Wider::added); }
};
using Wide = Wider<200>;
using Huge = Wider<9000>;

template <class From, class To>
Result<uint64_t> evolve_list(Store& store) {
  return store.evolve<From, To>([](const From& from) -> Result<To> {
    To to;
    to.value = from.value;
    to.next.pid = from.next.pid;
    return to;
  });
}

// Makes the root a list of the values from zero up, and returns their PIDs.
std::vector<Pid> plant_list(ApiRig& rig, uint64_t count) {
  History history = MUST(rig.store->begin());
  std::vector<Pid> pids(count);
  Handle<Node> head;
  for (uint64_t i = count; i-- > 0;) {
    head = MUST(history.create(Node{i, head.ref()}));
    pids[i] = head.ref().pid;
  }
  MUST(history.set_root(head.object()));
  MUST(history.commit());
  return pids;
}

template <class T>
void expect_list(const ApiRig& rig, const std::vector<Pid>& pids) {
  Handle<T> node = rig.root().as<T>();
  for (uint64_t i = 0; i < pids.size(); ++i) {
    ASSERT_EQ(node.ref().pid, pids[i]);
    ASSERT_EQ(MUST(node.read()).value, i);
    node = MUST(node.follow(&T::next));
  }
  EXPECT_FALSE(node);
}

class Evolving : public ApiTest {
 public:
  template <class From, class To>
  void expect_to_evolve(const std::vector<Pid>& pids) {
    EXPECT_EQ(MUST(evolve_list<From, To>(*store)), pids.size());
    check();
    crash_and_recover();
    MUST(store->collect());
    expect_list<To>(*this, pids);
  }
};

TEST_F(Evolving, InstancesOutgrowTheirPartitionsAndShrinkUnderTheSamePids) {
  const std::vector<Pid> pids = plant_list(*this, 2000);
  expect_to_evolve<Node, Wide>(pids);
  expect_to_evolve<Wide, Wider<400>>(pids);
  expect_to_evolve<Wider<400>, Node>(pids);
  set_root({});
  MUST(store->collect());
  EXPECT_EQ(check(), 0);
}

TEST_F(Evolving, InstancesTurnLargeAndSmallAgain) {
  const std::vector<Pid> pids = plant_list(*this, 20);
  expect_to_evolve<Node, Huge>(pids);
  expect_to_evolve<Huge, Wider<5000>>(pids);
  expect_to_evolve<Wider<5000>, Node>(pids);
  EXPECT_LT(MUST(store->collect(Collection::kDryRun)).live_bytes, 4000);
}

TEST_F(Evolving, HandlesStayValidAndOtherTypesAreLeftAlone) {
  const Handle<Node> held = make(Node{5, {}});
  const Handle<Wide> other = make(Wide{{}, {}, {}, 6});
  make(Node{});
  EXPECT_EQ(MUST(evolve_list<Node, Huge>(*store)), 1);
  EXPECT_EQ(MUST(evolve_list<Node, Huge>(*store)), 0);
  EXPECT_TRUE(fails(held.read(), Fault::kInvalid, "version 2"));
  const Handle<Huge> huge = held.object().as<Huge>();
  History history = MUST(store->begin());
  MUST(history.write(huge, &Huge::added, other.object().ref()));
  EXPECT_EQ(MUST(MUST(history.create(Node{7, {}})).read()).value, 7);
  MUST(history.commit());
  MUST(store->collect());
  EXPECT_EQ(MUST(huge.read()).value, 5);
  EXPECT_EQ(MUST(MUST(huge.follow(&Huge::added)).as<Wide>().read()).value, 6);
  check();
}

TEST_F(Evolving, ADroppedReferenceFreesItsTargetAndAnAddedOneKeepsIt) {
  Object dropped = make(Layout::scalar(1));
  Object added = make(Layout::scalar(5), "added");
  leave_partition();
  const Pid pid = dropped.ref().pid;
  set_root(make(Node{0, {pid}}).object());
  dropped = {};
  MUST(store->evolve<Node, Wide>([&](const Node&) -> Result<Wide> {
    return Wide{{}, added.ref()};
  }));
  added = {};
  collect_partitions();
  EXPECT_FALSE(exists(pid));
  EXPECT_EQ(contents_of(MUST(root().as<Wide>().follow(&Wide::added))), "added");
  check();
}

TEST_F(Evolving, AnyFailureChangesNothing) {
  const std::vector<Pid> pids = plant_list(*this, 2000);
  const Ref<> unheld = make(Layout::scalar(1)).ref();
  const uint64_t free_bytes = MUST(store->statistics()).free_bytes;
  const auto refuse_the_last = [](const Node& node) -> Result<Wide> {
    if (node.value == 0) return fail(Fault::kDenied, "refused");
    return Wide{};
  };
  const auto add_unheld = [&](const Node&) -> Result<Wide> { return Wide{{}, unheld}; };
  const auto clear = [](const Node&) -> Result<Wide> { return Wide{}; };
  const auto stop = [](std::string_view, uint64_t done, uint64_t) {
    return done == 0 ? Status() : fail(Fault::kBusy, "stopped");
  };
  const auto zeros = [](Bytes, MutableBytes) { return Status(); };
  EXPECT_TRUE(fails(store->evolve<Node, Wide>(refuse_the_last), Fault::kDenied, "refused"));
  EXPECT_TRUE(fails(store->evolve<Node, Wide>(add_unheld), Fault::kInvalid, "a handle"));
  EXPECT_TRUE(fails(store->evolve<Node, Wide>(clear, stop), Fault::kBusy, "stopped"));
  EXPECT_TRUE(fails(evolve_list<Node, Huge>(*store), Fault::kNoSpace));
  EXPECT_TRUE(fails(store->evolve(Node::type(), Type("T", 1, 8, {4}), zeros), Fault::kInvalid));
  EXPECT_TRUE(fails(store->evolve(Node::type(), Type("T", 1, kTiB, {}), zeros), Fault::kNoSpace));
  EXPECT_TRUE(fails(store->evolve(Node::type(), Wide::type(), {}), Fault::kInvalid));
  EXPECT_TRUE(fails(store->evolve<Node, Wide>({}), Fault::kInvalid));
  EXPECT_EQ(MUST(store->statistics()).free_bytes, free_bytes);
  expect_list<Node>(*this, pids);
  check();
}

TEST_F(Evolving, ALargeInstanceWhoseHistoryAbortedCountsAsZeros) {
  History history = MUST(store->begin());
  const Handle<Huge> aborted = MUST(history.create(Huge{{}, {}, {}, 5}));
  history.abort();
  MUST(evolve_list<Huge, Node>(*store));
  EXPECT_EQ(MUST(aborted.object().as<Node>().read()).value, 0);
}

TEST_F(Evolving, TheConversionSeesTheOldInstancesAndHistoriesWait) {
  plant_list(*this, 1);
  std::future<Result<Wide>> seen_by_history;
  MUST(store->evolve<Node, Wide>([&](const Node&) -> Result<Wide> {
    EXPECT_TRUE(root().as<Node>().read());
    seen_by_history = std::async(std::launch::async, [&] {
      const History history = MUST(store->begin());
      return root().as<Wide>().read();
    });
    seen_by_history.wait_for(std::chrono::milliseconds(50));
    return Wide{};
  }));
  EXPECT_TRUE(seen_by_history.get());
}

TEST_F(Evolving, GivesUpOnAHistoryThatDoesNotEnd) {
  options.history_wait = {};
  reopen();
  History history = MUST(store->begin());
  EXPECT_TRUE(fails(evolve_list<Node, Wide>(*store), Fault::kBusy));
  MUST(history.commit());
  EXPECT_TRUE((evolve_list<Node, Wide>(*store)));
}

TEST_F(Evolving, RefusesAStructOfAnotherSizeThanItsType) {
  struct Heir : Node {  // It inherits type().
    uint64_t added = 1;
  };
  const std::vector<Pid> pids = plant_list(*this, 1);
  EXPECT_TRUE(fails(evolve_list<Heir, Wide>(*store), Fault::kInvalid, "size"));
  EXPECT_TRUE(fails(evolve_list<Node, Heir>(*store), Fault::kInvalid, "size"));
  expect_list<Node>(*this, pids);
}

TEST(EvolvingAndTheLog, DropsMoreReferencesThanTheSmallestLogHolds) {
  StoreOptions options = small_options(32 * kMiB);
  options.log_size = kMinLogSize;
  ApiRig rig(1, options);
  std::vector<uint64_t> offsets(500);
  for (size_t i = 0; i < offsets.size(); ++i) offsets[i] = i * kReferenceSize;
  const Type from("Holder", 1, offsets.size() * kReferenceSize, offsets);
  std::vector<Ref<>> holders(300);
  std::vector<Ref<>> targets(holders.size() * offsets.size());

  Load load = MUST(rig.store->begin_load());
  for (Ref<>& target : targets) {
    target = MUST(load.allocate(Layout::scalar(0)));
    MUST(load.first_write(target, Bytes()));
  }
  for (size_t i = 0; i < holders.size(); ++i) {
    holders[i] = MUST(load.allocate(Layout::instance(from)));
    MUST(load.first_write(
        holders[i], std::as_bytes(std::span(targets).subspan(i * offsets.size(), offsets.size()))));
  }
  const Ref<> top = MUST(load.allocate(Layout::references(300)));
  MUST(load.first_write(top, std::as_bytes(std::span(holders))));
  rig.set_root(MUST(load.commit(top)));

  const auto zeros = [](Bytes, MutableBytes) { return Status(); };
  EXPECT_EQ(MUST(rig.store->evolve(from, Type("Holder", 2, 8, {}), zeros)), holders.size());
  rig.crash_and_recover();
  rig.check();
  rig.collect_partitions();
  EXPECT_FALSE(rig.exists(targets.front().pid));
  EXPECT_EQ(contents_of(MUST(rig.root().follow(0))), std::string(8, '\0'));
}

TEST(EvolvingAndPowerCuts, ConvertAllInstancesOrNone) {
  std::vector<Pid> pids;
  cut_power_at_every_write([&](ApiRig& rig) { pids = plant_list(rig, 900); },
                           [](ApiRig& rig) { return evolve_list<Node, Wider<24>>(*rig.store); },
                           [&](ApiRig& rig, bool succeeded) {
                             if (succeeded || !rig.root().as<Node>().read()) {
                               expect_list<Wider<24>>(rig, pids);
                             } else {
                               expect_list<Node>(rig, pids);
                             }
                           });
}

}  // namespace
}  // namespace sphere::api
