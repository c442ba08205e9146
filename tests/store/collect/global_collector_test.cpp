#include <future>

#include "tests/store/api/api_rig.h"

namespace sphere::api {
namespace {

// Each object is in a partition of its own, and refers to the one before. Returns the last.
Object make_chain(ApiRig& rig, size_t count, bool closed) {
  std::vector<Object> objects;
  for (size_t i = 0; i < count; ++i) {
    objects.push_back(rig.make(Layout::references(1)));
    if (i != 0) rig.link(objects[i], 0, objects[i - 1]);
    rig.leave_partition();
  }
  if (closed) rig.link(objects.front(), 0, objects.back());
  rig.collect_partitions();
  return objects.back();
}

void plant_a_live_cycle_and_a_dead_one(ApiRig& rig) {
  const Object live = make_chain(rig, 2, true);
  make_chain(rig, 3, true);
  rig.set_root(live);
  rig.collect_partitions();
}

void expect_the_live_cycle_alone(const ApiRig& rig) {
  EXPECT_EQ(rig.check(), 2);
  EXPECT_EQ(MUST(MUST(rig.root().follow(0)).follow(0)).ref(), rig.root().ref());
}

// Calls `act` the first time that the collector reports a stage.
Progress once_at(std::string_view wanted, const std::function<void()>& act) {
  return [=, acted = false](std::string_view stage, uint64_t, uint64_t) mutable {
    if (stage == wanted && !std::exchange(acted, true)) act();
    return Status();
  };
}

using GlobalCollector = ApiTest;

TEST_F(GlobalCollector, ReclaimsACycleAcrossPartitionsThatSweepingLeaves) {
  plant_a_live_cycle_and_a_dead_one(*this);
  EXPECT_EQ(MUST(store->collect(Collection::kSweepOnly)).reclaimed_objects, 0);
  EXPECT_EQ(check(), 5);
  EXPECT_EQ(MUST(store->collect()).reclaimed_objects, 3);
  expect_the_live_cycle_alone(*this);
}

TEST_F(GlobalCollector, ADryRunCountsAndWritesNothing) {
  plant_a_live_cycle_and_a_dead_one(*this);
  const uint64_t changes = disk.changes();
  const CollectionReport report = MUST(store->collect(Collection::kDryRun));
  EXPECT_EQ(report.partitions, MUST(heap().object_partitions()).size());
  EXPECT_EQ(report.live_objects, 2);
  EXPECT_EQ(report.live_bytes, 2 * footprint(8));
  EXPECT_EQ(report.garbage_objects, 3);
  EXPECT_EQ(report.garbage_bytes, 3 * footprint(8));
  EXPECT_EQ(report.reclaimed_objects, 0);
  EXPECT_EQ(disk.changes(), changes);
}

TEST_F(GlobalCollector, MarkingAloneLeavesTheRestToThePartitionCollectorEvenAfterACrash) {
  plant_a_live_cycle_and_a_dead_one(*this);
  EXPECT_EQ(MUST(store->collect(Collection::kMarkOnly)).garbage_objects, 3);
  crash_and_recover();
  EXPECT_EQ(check(), 5);
  collect_partitions();
  expect_the_live_cycle_alone(*this);
}

TEST_F(GlobalCollector, SweepingFollowsAChainOfGarbageThroughThePartitions) {
  make_chain(*this, 6, false);
  EXPECT_EQ(MUST(store->collect(Collection::kSweepOnly)).reclaimed_objects, 6);
  EXPECT_EQ(check(), 0);
}

TEST_F(GlobalCollector, KeepsWhatAHistoryMovesOutOfItsWay) {
  set_root(make_chain(*this, 4, false));
  MUST(store->collect(Collection::kFull, once_at("marking", [&] {
                        const Object rest = MUST(root().follow(0));
                        const Object holder = make(Layout::references(1));
                        link(holder, 0, rest);
                        link(root(), 0, holder);
                      })));
  EXPECT_EQ(check(), 5);
}

TEST_F(GlobalCollector, ARunningHistoryMakesItGiveUpSinceAnAbortCouldRevive) {
  options.history_wait = {};
  reopen();
  set_root(make_chain(*this, 3, true));
  History history = MUST(store->begin());
  MUST(history.set_root({}));
  EXPECT_TRUE(fails(store->collect(), Fault::kBusy));
  history.abort();
  MUST(store->collect());
  EXPECT_EQ(check(), 3);
}

TEST_F(GlobalCollector, CanBeStoppedAtAnyReportAndRunAgain) {
  plant_a_live_cycle_and_a_dead_one(*this);
  uint64_t allowed = 0;
  for (;; ++allowed) {
    uint64_t reports = 0;
    const auto stop = [&](std::string_view, uint64_t, uint64_t) {
      return reports++ < allowed ? Status() : fail(Fault::kBusy, "stopped");
    };
    const Result<CollectionReport> report = store->collect(Collection::kFull, stop);
    if (report) break;
    ASSERT_TRUE(fails(report, Fault::kBusy, "stopped"));
    check();
  }
  EXPECT_GT(allowed, 3);
  expect_the_live_cycle_alone(*this);
}

TEST_F(GlobalCollector, EndsWhileHistoriesKeepMakingGarbage) {
  options.regimes = {{kFirstOwnRegime, [](const Layout& layout) { return layout.size == 2; }}};
  reopen();
  const auto litter_two_partitions = [&] {
    for (const uint64_t size : {1U, 2U}) make(Layout::scalar(size));
  };
  for (const Collection what : {Collection::kFull, Collection::kSweepOnly}) {
    litter_two_partitions();
    uint64_t reports = 0;
    EXPECT_TRUE(store->collect(what, [&](std::string_view, uint64_t, uint64_t) {
      litter_two_partitions();
      return ++reports < 100 ? Status() : fail(Fault::kBusy, "it never ends");
    }));
  }
}

TEST_F(GlobalCollector, DoesNotChaseThePartitionsThatAreFilledWhileItSweeps) {
  make_chain(*this, 3, false);
  const uint64_t at_first = MUST(heap().object_partitions()).size();
  const auto litter = [&](std::string_view, uint64_t, uint64_t total) -> Status {
    if (total > at_first) return fail(Fault::kBusy, "its rounds grow");
    for (int i = 0; i < 2; ++i) {
      Load load = TRY(store->begin_load());
      const Ref<Node> node = TRY(load.allocate<Node>());
      TRY(load.first_write(node, Node{}));
      TRY(load.commit(node));
    }
    return {};
  };
  MUST(store->collect(Collection::kSweepOnly, litter));
}

TEST_F(GlobalCollector, FreesDeadPartitionsWhenTheHostHasNoSpaceToCompactAnother) {
  set_root(make(Layout::scalar(4), "kept"));
  for (int i = 0; i < 3; ++i) leave_partition();
  heap().release_spares();
  fill_host();
  MUST(store->collect());
  EXPECT_EQ(check(), 1);
}

TEST_F(GlobalCollector, ReportsGarbageThatItHadNoSpaceToReclaim) {
  set_root(make(Layout::scalar(4), "kept"));
  make(Layout::scalar(1));
  heap().release_spares();
  ASSERT_TRUE(heap().take_standby());
  fill_host();
  EXPECT_TRUE(fails(store->collect(), Fault::kNoSpace));
  EXPECT_EQ(contents_of(root()), "kept");
}

// A load may be growing the table at any time, and the anchor counts the new page first.
TEST_F(GlobalCollector, IsNotMisledByAPartitionTableThatIsGrowing) {
  set_root(make(Layout::scalar(1)));
  const auto growing = MUST(VirtualLog::begin(heap().journal, 0));
  const size_t table = offsetof(Anchor, tables) + raw(Regime::kSmallObjects) * sizeof(TableSize);
  MUST(growing->add(kAnchorPlace + table + offsetof(TableSize, pages), 1));
  EXPECT_EQ(MUST(store->collect(Collection::kDryRun)).live_objects, 1);
}

TEST_F(GlobalCollector, DoesNotSweepAwayAPartitionThatIsBeingOpened) {
  constexpr auto kAWhile = std::chrono::milliseconds(200);
  set_root(make(Layout::scalar(1)));
  leave_partition();
  sphere::History history = MUST(inside().begin());
  MUST(history.reservation().grow(footprint(8), AllocationPriority::kData));
  std::future<Result<Pid>> allocated;
  std::future<Result<bool>> swept;
  {
    // Holds the history up after the table's entry, and before the block's bit.
    const PageId bitmap{sector_at(SegmentId{0}, kBitmapSector), PageType::kBitmap};
    const PageCache::Latch held = MUST(heap().journal.cache().latch(bitmap));
    allocated = std::async(std::launch::async, [&] { return history.allocate(Shape::scalar(8)); });
    swept = std::async(std::launch::async, [&] {
      const PartitionId next = partition_at(Regime::kSmallObjects, 1);
      while (!MUST(heap().partitions.exists(next))) std::this_thread::yield();
      return inside().collector().sweep(next);
    });
    swept.wait_for(kAWhile);
  }
  MUST(swept.get());
  MUST(history.set_root(MUST(allocated.get())));
  MUST(history.commit());
  EXPECT_EQ(contents_of(root()), std::string(8, '\0'));
  check();
}

// A history that stays open, and has left too little log for a collector's.
class LogHog : public ApiTest {
 public:
  LogHog() {
    options.history_wait = std::chrono::milliseconds(20);
    reopen();
    set_root(make(Layout::scalar(1)));
  }

  void begin() {
    hog_.emplace(MUST(inside().begin(inside().log_costs().largest_budget() - kMiB / 4)));
  }
  void end() { hog_.reset(); }

  template <class Job>
  void expect_to_give_up(const Job& job) {
    auto outcome = std::async(std::launch::async, job);
    if (outcome.wait_for(std::chrono::seconds(20)) != std::future_status::ready) end();
    EXPECT_TRUE(fails(outcome.get(), Fault::kBusy, "history"));
  }

 private:
  std::optional<sphere::History> hog_;
};

TEST_F(LogHog, MakesASweepGiveUp) {
  begin();
  expect_to_give_up([&] { return store->collect(Collection::kSweepOnly); });
}

TEST_F(LogHog, MakesMarkingGiveUpEvenIfItBeginsLater) {
  leave_partition();
  const Object target = root();
  std::string dead(500 * kReferenceSize, '\0');
  for (size_t at = 0; at < dead.size(); at += kReferenceSize) set_pid(dead, at, target.ref().pid);
  make(Layout::references(500), dead);
  expect_to_give_up(
      [&] { return store->collect(Collection::kMarkOnly, once_at("marking", [&] { begin(); })); });
}

TEST_F(LogHog, DoesNotStallOthersBehindAPartitionCollectorThatWaitsForIt) {
  const PartitionId candidate = partition_of(make(Layout::scalar(1)).ref().pid);
  begin();
  auto waiting =
      std::async(std::launch::async, [&] { return inside().collector().collect(candidate); });
  waiting.wait_for(std::chrono::milliseconds(200));
  expect_to_give_up([&] { return store->collect(); });
  expect_to_give_up([&] {
    return store->evolve<Node, Node>([](const Node& node) { return Result<Node>(node); });
  });
  end();
  EXPECT_TRUE(MUST(waiting.get()));
}

TEST(GlobalCollectorAndTheLog, CutsMoreReferencesThanTheSmallestLogHolds) {
  StoreOptions options = small_options();
  options.log_size = kMinLogSize;
  options.cache_size = kMinCacheSize;
  ApiRig rig(1, options);
  Load load = MUST(rig.store->begin_load());
  std::vector<Ref<>> arrays(40);
  const auto slots = [](size_t i) -> uint32_t { return i % 2 == 0 ? 70 : 508; };
  for (size_t i = 0; i < arrays.size(); ++i) {
    arrays[i] = MUST(load.allocate(Layout::references(slots(i))));
  }
  for (size_t i = 0; i < arrays.size(); ++i) {
    const std::vector<Ref<>> targets(slots(i), arrays[(i + 19) % arrays.size()]);
    MUST(load.first_write(arrays[i], std::as_bytes(std::span(targets))));
  }
  MUST(load.commit(arrays.front()));
  MUST(rig.store->collect());
  EXPECT_EQ(rig.check(), 0);
}

TEST(GlobalCollectorAndPowerCuts, LoseNothingReachable) {
  cut_power_at_every_write(
      plant_a_live_cycle_and_a_dead_one, [](ApiRig& rig) { return rig.store->collect(); },
      [](ApiRig& rig, bool succeeded) {
        if (!succeeded) MUST(rig.store->collect());
        expect_the_live_cycle_alone(rig);
      });
}

TEST(GarbageEstimates, PartitionsAreChosenByTheReferencesDroppedInThem) {
  ApiRig rig;
  const Object busy = rig.make(Layout::references(1));
  rig.leave_partition();
  const Object quiet = rig.make(Layout::references(1));
  rig.collect_partitions();
  rig.link(quiet, 0, quiet);
  EXPECT_TRUE(rig.heap().garbage_estimates.empty());
  rig.link(quiet, 0, {});
  for (int i = 0; i < 5; ++i) {
    rig.link(busy, 0, busy);
    rig.link(busy, 0, {});
  }
  EXPECT_THAT(rig.heap().garbage_estimates.choose(5, 0),
              testing::ElementsAre(partition_of(busy.ref().pid)));
  EXPECT_THAT(rig.heap().garbage_estimates.choose(5, 1), testing::SizeIs(2));
}

}  // namespace
}  // namespace sphere::api
