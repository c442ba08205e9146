// Several open histories take turns on shared pages and counters, then commit, abort or meet a cut.
#include "store/object/history.h"

#include "tests/support/store_rig.h"

namespace sphere::test {
namespace {

constexpr uint16_t kLanes = 4;

// Each lane owns one slot of the root: a list of these, which all refer to one shared object too.
struct Cell {
  Reference next;
  Reference shared;
  Le64 value;
};
using List = std::vector<uint64_t>;

class Lanes {
 public:
  explicit Lanes(uint64_t seed)
      : random_(seed), rig_(seed), shared_(rig_.plant(kLanes + 1, 8).back()) {
    root_ = MUST(rig_.store->objects().root());
    History history = MUST(rig_.store->begin());
    for (size_t lane = 0; lane < kLanes; ++lane)
      MUST(history.write_reference(root_, lane, kNullPid));
    MUST(history.commit());
  }

  void run_until_cut() {
    rig_.disk.halt_after(random_() % 400);
    Status status;
    while (status && !rig_.disk.halted()) status = step(random_() % kLanes);
    if (!rig_.disk.halted()) MUST(status);
    for (Lane& lane : lanes_) lane.history.reset();
    rig_.crash_and_recover();

    size_t cells = 0;
    for (size_t index = 0; index < kLanes; ++index) {
      Lane& lane = lanes_[index];
      const List found = read(index);
      if (!lane.in_doubt || found != lane.working) {
        ASSERT_EQ(found, lane.committed);
      }
      lane.committed = found;
      lane.in_doubt = false;
      cells += found.size();
    }
    rig_.check();
    MUST(rig_.store->collector().collect_all());
    EXPECT_EQ(rig_.check().objects, cells + 2);
    EXPECT_EQ(rig_.check().garbage, 0);
  }

 private:
  struct Lane {
    std::optional<History> history;
    List committed;
    List working;
    bool in_doubt = false;
  };

  Status step(size_t index) {
    Lane& lane = lanes_[index];
    if (!lane.history) {
      lane.history.emplace(TRY(rig_.store->begin()));
      lane.working = lane.committed;
    }
    const uint64_t roll = random_() % 20;
    if (roll < 11) return push(index);
    if (roll < 15) return pop(index);
    if (roll == 15) return rig_.store->journal().checkpointer().checkpoint();
    if (roll > 16) {
      lane.in_doubt = true;
      TRY(lane.history->commit());
      lane.in_doubt = false;
      lane.committed = lane.working;
    }
    lane.history.reset();
    TRY(rig_.store->collector().collect_all());
    return {};
  }

  Status push(size_t index) {
    History& history = *lanes_[index].history;
    const Cell cell{Reference(TRY(history.objects().read_reference(root_, index))),
                    Reference(shared_), random_()};
    const auto size = static_cast<uint32_t>(sizeof(Cell) + random_() % 3000);
    lanes_[index].working.push_back(cell.value);
    return history.write_reference(root_, index, TRY(history.create(Shape::napier(2, size), cell)));
  }

  Status pop(size_t index) {
    History& history = *lanes_[index].history;
    Pid head = TRY(history.objects().read_reference(root_, index));
    for (uint64_t count = random_() % 6; count > 0 && head != kNullPid; --count) {
      head = TRY(history.objects().read_reference(head, 0));
      lanes_[index].working.pop_back();
    }
    return history.write_reference(root_, index, head);
  }

  List read(size_t index) const {
    List values;
    for (Pid pid = MUST(rig_.store->objects().read_reference(root_, index)); pid != kNullPid;) {
      const auto cell = MUST(rig_.store->objects().read<Cell>(pid));
      values.insert(values.begin(), cell.value);
      pid = cell.next.pid();
    }
    return values;
  }

  std::mt19937_64 random_;
  StoreRig rig_;
  Pid shared_;
  Pid root_{};
  std::array<Lane, kLanes> lanes_;
};

TEST(History, ConcurrentOnesCommitAbortAndCrashIndependently) {
  for_each_seed(30, [](uint64_t seed) {
    Lanes lanes(seed);
    for (int cut = 0; cut < 8 && !testing::Test::HasFailure(); ++cut) lanes.run_until_cut();
  });
}

TEST(History, ReservedSpaceIsThereWhenTheStoreHasFilledUp) {
  const StoreRig rig;
  rig.plant(1, 8);
  History history = MUST(rig.store->begin());
  MUST(history.reservation().grow(50 * footprint(3000), AllocationPriority::kMetadata));
  while (rig.store->zones().claim(AllocationPriority::kInternal)) {
  }
  EXPECT_TRUE(fails(MUST(rig.store->begin()).allocate(Shape::scalar(3000)), Fault::kNoSpace));
  for (int i = 0; i < 50; ++i) EXPECT_TRUE(history.allocate(Shape::scalar(3000)));
}

TEST(History, ThePartitionTableGrowsPastOneBasicBlock) {
  constexpr uint32_t kZones = 1100;
  StoreRig rig(1, small_options(80 * kMiB));
  for (uint32_t made = 0; made < kZones; made += 100) {
    History history = MUST(rig.store->begin());
    for (int i = 0; i < 100; ++i) {
      MUST(rig.store->zones().create(history,
                                     MUST(rig.store->zones().claim(AllocationPriority::kData))));
    }
    MUST(history.commit());
  }
  rig.crash_and_recover();
  EXPECT_EQ(MUST(rig.store->heap().partitions.count(Regime::kZone)), kZones);
  EXPECT_EQ(rig.store->heap().partitions.own_blocks().size(), 2);
  rig.check();
}

TEST(History, AllocatingInAPartitionThatIsFullerThanItWasLeftIsAnError) {
  StoreRig rig(1);
  const PartitionId id = partition_of(rig.plant(1, 8).back());
  const ObjectReader::Partition partition = MUST(rig.store->objects().open(id));
  PartitionFill fill = partition.entry.fill;
  for (PartitionFill more = fill; partition.layout.holds(more); more.bytes += 8) fill = more;
  {
    const Place place =
        MUST(rig.store->heap().partitions.place_of(id)) + offsetof(PartitionEntry, fill);
    auto latch = MUST(rig.store->journal().cache().latch(place.page));
    save(fill, MutableBytes(latch.change().payload).subspan(place.offset));
  }
  History history = MUST(rig.store->begin());
  EXPECT_TRUE(fails(history.allocate(Shape::scalar(4000)), Fault::kDamaged, "fuller"));
}

}  // namespace
}  // namespace sphere::test
