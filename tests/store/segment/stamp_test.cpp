// One file of a store is replaced by a copy from earlier in the same mount.
#include "store/segment/stamp.h"

#include "store/bulk/bulk_load.h"
#include "tests/support/store_rig.h"

namespace sphere::test {
namespace {

class Stamps : public testing::Test, public StoreRig {
 protected:
  static StoreOptions two_segments() {
    StoreOptions options = small_options(kMiB);
    options.segments.push_back({SegmentId{3}, "second", 8 * kMiB});
    return options;
  }

  Stamps() : StoreRig(1, two_segments()), pids(plant(200, 4000)) {
    put_all("old");
    checkpoint();
    for (const std::string name : {"segment", "second"}) disk.copy(name, name + ".old");
  }

  // The first object is in segment 0, and the last in the second segment.
  void put_all(std::string_view text) const {
    for (const Pid pid : {pids.front(), pids.back()}) put(pid, text);
  }
  void put_back(const std::string& name) { disk.copy(name + ".old", name); }
  testing::AssertionResult is_refused(const std::string& name) {
    return fails(Store::open(disk, options), Fault::kInvalid, name + ": is an older copy");
  }

  std::vector<Pid> pids;
};

TEST_F(Stamps, AnOlderCopyIsRefusedAfterACloseAndTheRightFileStillOpens) {
  put_all("new");
  close();
  for (const std::string name : {"segment", "second"}) {
    disk.copy(name, "right");
    put_back(name);
    EXPECT_TRUE(is_refused(name));
    disk.copy("right", name);
  }
  open();
  EXPECT_EQ(get(pids.back(), 3), "new");
}

TEST_F(Stamps, AnOlderCopyIsRefusedAfterACheckpointAndAKill) {
  put_all("new");
  checkpoint();
  disk.kill_process();
  store.reset();
  put_back("second");
  EXPECT_TRUE(is_refused("second"));
}

TEST_F(Stamps, AnOlderSegmentZeroIsRefusedEvenWithTheLogOfItsTime) {
  disk.copy("log", "log.old");
  put_all("new");
  close();
  put_back("segment");
  put_back("log");
  EXPECT_TRUE(is_refused("segment"));
}

TEST_F(Stamps, TheLogBringsACopyFromSinceTheLastCheckpointUpToDate) {
  put_all("new");
  cut_power();
  put_back("second");
  open();
  EXPECT_EQ(get(pids.back(), 3), "new");
}

TEST_F(Stamps, ACopyFromBeforeALoadIsRefusedAsTheLogLacksThosePages) {
  {
    BulkLoad load(store->heap(), store->pages());
    MUST(load.create(Layout::scalar(3), as_bytes("new")));
    MUST(load.finish());
  }
  cut_power();
  put_back("second");
  EXPECT_TRUE(is_refused("second"));
}

TEST_F(Stamps, ASegmentThatHasNotChangedIsNotWritten) {
  bool has_written = false;
  disk.observe([&](const SimulatedDisk::Request& request) {
    has_written |= request.path == "second" && request.call == SimulatedDisk::Call::kWrite;
    return Status();
  });
  put(pids.front(), "new");
  checkpoint();
  disk.observe({});
  EXPECT_FALSE(has_written);
}

TEST_F(Stamps, OneDamagedStampOrRootBlockRefusesNothing) {
  put_all("new");
  close();
  for (const std::string name : {"segment", "second", "log"}) {
    for (const uint64_t sector : {kFirstStampSector, kFirstStampSector + 1}) {
      SimulatedDisk damaged(1, disk);
      damaged.flip_bit(name, sector * kSectorSize + 5);
      EXPECT_TRUE(Store::open(damaged, options)) << name << sector;
    }
  }
}

TEST_F(Stamps, OnlyASalvageTakesAnOlderCopyAndSaysWhatIsLost) {
  put_all("new");
  close();
  for (const std::string name : {"segment", "second"}) {
    SimulatedDisk stale(1, disk);
    stale.copy(name + ".old", name);
    Repair repair;
    EXPECT_TRUE(fails(Store::open_to_repair(stale, options, repair), Fault::kInvalid, "salvage"));
    std::string lost;
    repair.may_lose = true;
    repair.on_lost_log = [&](const std::string& what, std::string_view /*why*/) { lost = what; };
    {
      const std::unique_ptr<Store> salvaged = MUST(Store::open_to_repair(stale, options, repair));
      MUST(salvaged->end_repair({}));
      MUST(salvaged->close());
    }
    EXPECT_EQ(lost, "every change since " + name + " was copied");
    EXPECT_TRUE(Store::open(stale, options));
  }
}

}  // namespace
}  // namespace sphere::test
