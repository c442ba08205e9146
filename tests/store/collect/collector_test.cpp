#include "store/collect/collector.h"

#include <thread>

#include "tests/support/gate.h"
#include "tests/support/store_rig.h"

namespace sphere::test {
namespace {

class CollectorTest : public testing::Test, public StoreRig {
 public:
  void link(Pid holder, size_t slot, Pid target) const {
    History history = MUST(store->begin());
    MUST(history.write_reference(holder, slot, target));
    MUST(history.commit());
  }

  Pid root() const { return MUST(store->objects().root()); }
  uint32_t count_of(Pid pid) const { return MUST(store->objects().locate(pid)).entry.count; }
  uint64_t free_blocks() const { return store->heap().blocks.free(); }
  void collect_all() const { MUST(store->collector().collect_all()); }
};

TEST_F(CollectorTest, OnlyReferencesFromOtherPartitionsAreCounted) {
  const std::vector<Pid> pids = plant(20, 4000);
  ASSERT_EQ(partition_of(pids.front()), partition_of(root()));
  ASSERT_NE(partition_of(pids.back()), partition_of(root()));
  EXPECT_EQ(count_of(root()), 1);
  EXPECT_EQ(count_of(pids.front()), 0);
  EXPECT_EQ(count_of(pids.back()), 1);
  link(root(), 1, pids.back());
  EXPECT_EQ(count_of(pids.back()), 2);
  check();
}

TEST_F(CollectorTest, SurvivorsKeepTheirPidsAndDeadObjectsGiveTheirSpaceBack) {
  const std::vector<Pid> pids = plant(200, 2000);
  const uint64_t before = free_blocks();
  for (size_t i = 0; i < pids.size(); ++i) {
    i % 4 == 0 ? put(pids[i], pattern(i, 2000)) : link(root(), i, kNullPid);
  }
  // collect_all() would also merge the partitions, and no new object joins a merged one.
  for (const PartitionId id : store->heap().garbage_estimates.choose(0, 0))
    MUST(store->collector().collect(id));
  MUST(store->heap().free_vacated_blocks());
  crash_and_recover();
  EXPECT_EQ(check().garbage, 0);
  for (size_t i = 0; i < pids.size(); i += 4) EXPECT_EQ(get(pids[i], 2000), pattern(i, 2000));

  History history = MUST(store->begin());
  for (int i = 0; i < 100; ++i) {
    EXPECT_EQ(get(MUST(history.allocate(Shape::scalar(2000))), 2000), std::string(2000, '\0'));
  }
  EXPECT_GE(free_blocks(), before);
}

TEST_F(CollectorTest, DeathSpreadsAcrossPartitionsEvenAfterACrash) {
  plant(1, 8);
  const uint64_t before = free_blocks();
  plant(300, 4000);
  plant(1, 8);
  crash_and_recover();
  collect_all();
  EXPECT_EQ(check().objects, 2);
  EXPECT_GE(free_blocks() + 1, before);
}

TEST_F(CollectorTest, ACollectionThatMeetsDamageGivesItselfNoMoreWork) {
  const PartitionId neighbour = partition_of(plant(20, 4000).back());
  const ObjectReader::Location holder = MUST(store->objects().locate(root()));
  collect_all();
  {
    const auto log = MUST(VirtualLog::begin(store->journal(), 0));
    const Reference dangling(pid_at(neighbour, 10'000));
    MUST(log->write(holder.partition.layout.object_space(holder.entry.offset), bytes_of(dangling)));
    MUST(log->commit());
  }
  plant(1, 8);
  store->heap().garbage_estimates.clear(neighbour);
  EXPECT_TRUE(fails(store->collector().collect(partition_of(holder.pid)), Fault::kDamaged));
  EXPECT_FALSE(store->heap().garbage_estimates.clear(neighbour));
  EXPECT_TRUE(fails(store->collector().collect_all(), Fault::kDamaged));
}

TEST_F(CollectorTest, ReclaimsWhatWasNeverLinked) {
  plant(1, 8);
  for (const bool commit : {false, true}) {
    History history = MUST(store->begin());
    const Pid first = MUST(history.allocate(Shape::reference_array(1)));
    const Pid second = MUST(history.allocate(Shape::napier(1, 20)));
    MUST(history.write_reference(first, 0, second));
    MUST(history.write_reference(second, 0, first));
    commit ? MUST(history.commit()) : history.abort();
    EXPECT_EQ(check().garbage, 2);
    collect_all();
    EXPECT_EQ(check().garbage, 0);
  }
}

TEST_F(CollectorTest, MoreDeadReferencesThanFitInTheLogTakeSeveralRounds) {
  const std::vector<Pid> targets = plant(500, 400);
  History history = MUST(store->begin());
  const Pid holders = MUST(history.allocate(Shape::reference_array(12)));
  MUST(history.write_reference(root(), 0, holders));
  MUST(history.commit());
  for (size_t i = 0; i < 12; ++i) {
    History filling = MUST(store->begin());
    const Pid holder = MUST(filling.allocate(Shape::reference_array(400)));
    for (size_t slot = 0; slot < 400; ++slot)
      MUST(filling.write_reference(holder, slot, targets[slot + 1]));
    MUST(filling.write_reference(holders, i, holder));
    MUST(filling.commit());
  }
  link(root(), 0, kNullPid);
  collect_all();
  EXPECT_EQ(check().objects, 500);
  EXPECT_EQ(check().garbage, 0);
}

TEST_F(CollectorTest, LeavesAlonePartitionsThatARunningHistoryDependsOn) {
  const Pid target = plant(20, 4000).back();
  const Pid holder = root();
  link(holder, 18, kNullPid);
  History history = MUST(store->begin());
  MUST(history.write_reference(holder, 19, kNullPid));
  EXPECT_FALSE(MUST(store->collector().collect(partition_of(target))));
  history.abort();
  collect_all();
  EXPECT_EQ(count_of(target), 1);
}

TEST_F(CollectorTest, RefusesAWriteThatCutsAReferenceOrLeavesTheObject) {
  const Pid scalar = plant(1, 8).front();
  History history = MUST(store->begin());
  EXPECT_TRUE(fails(history.write(root(), 4, as_bytes("half")), Fault::kInvalid));
  EXPECT_FALSE(history.write(scalar, 4, as_bytes("too long")));
  EXPECT_TRUE(fails(history.allocate(Shape::napier(2, 8)), Fault::kInvalid));
}

TEST_F(CollectorTest, ABlockIsNotReusedBeforeItsMoveIsDurable) {
  const Pid kept = plant(2, 8).front();
  link(root(), 1, kNullPid);
  const BasicBlock old_block{MUST(store->heap().partitions.read(partition_of(kept))).block.value()};
  Gate gate;
  disk.observe([&](const SimulatedDisk::Request& request) {
    if (request.path == "log") gate.pass();
    return Status();
  });
  gate.arm();
  const std::jthread collector([&] { collect_all(); });
  gate.wait_for_arrival();
  while (const Result<BasicBlock> block =
             store->heap().blocks.claim(AllocationPriority::kInternal)) {
    EXPECT_NE(*block, old_block);
  }
  gate.open();
}

TEST_F(CollectorTest, RedoDoesNotWriteOldPagesOverABlockThatBecameAZone) {
  const Pid kept = plant(2, 8).front();
  const BasicBlock old_block{MUST(store->heap().partitions.read(partition_of(kept))).block.value()};
  link(root(), 1, kNullPid);
  collect_all();
  ASSERT_EQ(MUST(store->heap().blocks.claim(AllocationPriority::kData)), old_block);

  const Sector start = store->heap().geometry.start_of(old_block);
  const std::string data = pattern(1, kMinBasicBlockSize);
  MUST(store->zones().write(start, as_bytes(data)));
  MUST(store->zones().flush());
  {
    History history = MUST(store->begin());
    MUST(store->zones().create(history, old_block));
    MUST(history.commit());
  }
  crash_and_recover();
  std::string found(data.size(), '?');
  MUST(store->zones().read(start, as_mutable_bytes(found)));
  EXPECT_TRUE(found == data);
}

TEST(BackgroundCollector, RunsBesideReadersAndConcurrentHistories) {
  constexpr size_t kWriters = 3;
  StoreOptions options = small_options(32 * kMiB);
  options.background_threads = true;
  StoreRig rig(1, options);
  const std::vector<Pid> fixed = rig.plant(40, 1000);
  const Pid root = MUST(rig.store->objects().root());
  for (size_t i = kWriters; i < fixed.size(); ++i) rig.put(fixed[i], pattern(i, 1000));

  // Only the store's own thread collects, so this ends only if that thread does its job.
  const auto running = [&] { return rig.store->collector().objects_reclaimed() < 300; };
  std::vector<std::jthread> threads;
  threads.emplace_back([&] {
    for (size_t turn = 0; running(); ++turn) {
      const size_t i = kWriters + turn % (fixed.size() - kWriters);
      ASSERT_EQ(rig.get(fixed[i], 1000), pattern(i, 1000));
    }
  });
  for (size_t slot = 0; slot < kWriters; ++slot) {
    threads.emplace_back([&, slot] {
      for (uint64_t turn = 0; running(); ++turn) {
        History history = MUST(rig.store->begin(64 * kKiB));
        const Pid fresh = MUST(history.allocate(Shape::napier(1, 500)));
        MUST(history.write_reference(fresh, 0, fixed.back()));
        MUST(history.write_reference(root, slot, fresh));
        turn % 3 == 0 ? history.abort() : MUST(history.commit());
        std::this_thread::sleep_for(std::chrono::milliseconds(1));
      }
    });
  }
  threads.clear();
  rig.close();
  rig.options.background_threads = false;
  rig.open();
  EXPECT_EQ(rig.check().objects, 41);
}

TEST(Collector, RemovesDeadPartitionsWhenTheHostHasNoSpaceToCompactAnother) {
  StoreRig rig;
  const std::vector<Pid> pids = rig.plant(100, 4000);
  {
    History history = MUST(rig.store->begin());
    const Pid root = MUST(rig.store->objects().root());
    for (size_t slot = 1; slot < pids.size(); ++slot) {
      MUST(history.write_reference(root, slot, kNullPid));
    }
    MUST(history.commit());
  }
  rig.fill_host();
  MUST(rig.store->collector().collect_all());
  EXPECT_EQ(rig.check().garbage, 0);
}

}  // namespace
}  // namespace sphere::test
