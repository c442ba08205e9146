#include "store/journal/recovery.h"

#include "tests/support/gate.h"
#include "tests/support/store_rig.h"

namespace sphere::test {
namespace {

using Call = SimulatedDisk::Call;

constexpr uint32_t kSize = 4000;
constexpr uint16_t kMoreThanTheCache = 100;

struct RecoveryRig : StoreRig {
  explicit RecoveryRig(uint64_t seed = 1)
      : StoreRig(seed), objects(plant(kMoreThanTheCache, kSize)) {
    MUST(overwrite(1).commit());
  }

  History overwrite(uint64_t version) const {
    History history = MUST(store->begin());
    for (const Pid pid : objects)
      MUST(history.write(pid, 0, as_bytes(pattern(raw(pid) + version, kSize))));
    return history;
  }

  bool all_have(uint64_t version) const {
    return std::ranges::all_of(
        objects, [&](Pid pid) { return get(pid, kSize) == pattern(raw(pid) + version, kSize); });
  }

  // Cuts the power under a history, so that it never gets to abort.
  void interrupt(History history) {
    disk.cut_power();
    history.abort();
    store.reset();
  }

  PageCache::Counters pages() const { return store->journal().cache().counters(); }

  std::vector<Pid> objects;
};

TEST(Recovery, ACommitWritesNoPageAndIsRedone) {
  RecoveryRig rig;
  rig.checkpoint();
  const uint64_t writes = rig.pages().writes;
  rig.put(rig.objects[0], "durable");
  EXPECT_EQ(rig.pages().writes, writes);
  rig.crash_and_recover();
  EXPECT_EQ(rig.get(rig.objects[0], 7), "durable");
  EXPECT_EQ(rig.store->recovery().records_redone, 1);
}

TEST(Recovery, AsksAtOnceForBothCopiesOfThePagesThatChangedSinceTheCheckpoint) {
  RecoveryRig rig;
  rig.checkpoint();
  for (const size_t index : {0U, 1U, 50U, 0U}) rig.put(rig.objects[index], pattern(index, 8));
  rig.crash_and_recover();
  EXPECT_EQ(rig.disk.prefetched_bytes(), kSectorSize * 3 * 2);
}

TEST(Recovery, StolenPagesOfAnUnfinishedHistoryAreUndone) {
  RecoveryRig rig;
  const uint64_t steals = rig.pages().steals;
  History history = rig.overwrite(2);
  EXPECT_GT(rig.pages().steals, steals);
  rig.interrupt(std::move(history));
  rig.open();
  EXPECT_EQ(rig.store->recovery().histories_undone, 1);
  EXPECT_TRUE(rig.all_have(1));
}

TEST(Recovery, ACheckpointDoesNotWaitForAHistoryNorLoseItsUndo) {
  RecoveryRig rig;
  History history = rig.overwrite(2);
  rig.checkpoint();
  rig.interrupt(std::move(history));
  rig.open();
  EXPECT_EQ(rig.store->recovery().records_redone, 0);
  EXPECT_TRUE(rig.all_have(1));
}

TEST(Recovery, AnAbortStaysUndoneAndSparesLaterCommits) {
  RecoveryRig rig;
  rig.overwrite(2).abort();
  EXPECT_TRUE(rig.all_have(1));
  MUST(rig.overwrite(3).commit());
  rig.crash_and_recover();
  EXPECT_TRUE(rig.all_have(3));
}

TEST(Recovery, SurvivesOneCrashAfterAnotherEachALittleLater) {
  for_each_seed(3, [](uint64_t seed) {
    RecoveryRig rig(seed);
    rig.interrupt(rig.overwrite(2));
    uint64_t changes = 0;
    for (bool recovered = false; !recovered; changes += 1 + changes / 8) {
      rig.disk.halt_after(changes);
      recovered = Store::open(rig.disk, rig.options).has_value();
      ASSERT_TRUE(recovered || rig.disk.halted());
      rig.disk.cut_power();
    }
    EXPECT_GT(changes, 50);
    rig.open();
    EXPECT_TRUE(rig.all_have(1));
    rig.check();
  });
}

TEST(Recovery, AHistoryThatOutgrowsTheLogFailsAndCanStillAbort) {
  RecoveryRig rig;
  History history = MUST(rig.store->begin());
  Status status;
  for (size_t i = 0; status; ++i) {
    // Small changes to many pages make the cache steal, and so the log pad, as much as it can.
    status = history.write(rig.objects[i % rig.objects.size()], 0, as_bytes(pattern(i, 8)));
  }
  EXPECT_TRUE(fails(status, Fault::kLogFull, "use a larger log"));
  history.abort();
  EXPECT_TRUE(rig.store->check_writable());
  EXPECT_TRUE(rig.all_have(1));
}

TEST(Recovery, AReadOnlyStoreRecoversWithoutWriting) {
  RecoveryRig rig;
  rig.interrupt(rig.overwrite(2));
  const uint64_t changes = rig.disk.changes();
  rig.options.read_only = true;
  rig.open();
  EXPECT_TRUE(rig.all_have(1));
  EXPECT_TRUE(fails(rig.store->begin(), Fault::kReadOnly));
  rig.close();
  EXPECT_EQ(rig.disk.changes(), changes);
}

TEST(Recovery, ADamagedLogIsRefusedAndLeftAsItIs) {
  RecoveryRig rig;
  const LogRing ring = rig.store->journal().log().ring();
  const uint64_t block = log_block_of(rig.store->journal().log().end());
  rig.put(rig.objects[0], "one");
  rig.put(rig.objects[0], "two");
  rig.cut_power();
  rig.disk.flip_bit("log", ring.offset_of(block) + 50);
  const uint64_t changes = rig.disk.changes();
  EXPECT_TRUE(fails(Store::open(rig.disk, rig.options), Fault::kDamaged, "log: "));
  EXPECT_EQ(rig.disk.changes(), changes);
}

TEST(Recovery, DamageToTheUndoOfAStolenPageIsNotTakenForATornTail) {
  StoreRig rig;
  const std::vector<Pid> pids = rig.plant(20, 4000);
  const Pid victim = pids.back();
  rig.put(victim, "committed");
  rig.checkpoint();
  const LogRing ring = rig.store->journal().log().ring();
  const uint64_t last_write = log_block_of(rig.store->journal().log().end());
  {
    History history = MUST(rig.store->begin());
    MUST(history.write(victim, 0, as_bytes("abandoned")));
    MUST(rig.store->journal().cache().write_back());  // As a steal does.
    rig.disk.cut_power();
  }
  rig.store.reset();
  rig.disk.flip_bit("log", ring.offset_of(last_write) + 50);

  EXPECT_TRUE(fails(Store::open(rig.disk, rig.options), Fault::kDamaged, "log: "));
}

TEST(Recovery, SpaceInAPartitionIsStillBackedByTheHostAfterAPowerCut) {
  for_each_seed(10, [](uint64_t seed) {
    StoreRig rig(seed);
    rig.plant(1, 8);
    rig.crash_and_recover();
    rig.fill_host();
    {
      History history = MUST(rig.store->begin());
      for (int i = 0; i < 3; ++i) MUST(history.allocate(Shape::scalar(4000)));
      MUST(history.commit());
    }
    rig.close();
    rig.open();
  });
}

// A synchronous write to a cached file collects the write-back errors of the whole file, so the
// kernel does not report them to a flush as well.
TEST(Checkpointer, AFlushDoesNotSucceedWhileARootWriteHoldsItsError) {
  StoreRig rig;
  ZoneRegime& zones = rig.store->zones();
  const Sector sector = zones.geometry().start_of(MUST(zones.claim(AllocationPriority::kData)));
  Gate gate;
  rig.disk.observe([&](const SimulatedDisk::Request& request) -> Status {
    const uint64_t index = request.offset / kSectorSize;
    if (request.call != Call::kWrite || request.path != "segment" ||
        (index != kFirstRootSector && index != kFirstRootSector + 1)) {
      return {};
    }
    gate.pass();
    return fail(Fault::kIo, "write-back failed");
  });
  gate.arm();
  const std::jthread checkpointer(
      [&] { EXPECT_FALSE(rig.store->journal().checkpointer().checkpoint()); });
  gate.wait_for_arrival();
  MUST(zones.write(sector, as_bytes(pattern(1, kSectorSize))));
  std::future<Status> flushed = std::async(std::launch::async, [&] { return zones.flush(); });
  flushed.wait_for(std::chrono::milliseconds(200));
  gate.open();
  EXPECT_TRUE(fails(flushed.get(), Fault::kIo, "write-back failed"));
}

TEST(Recovery, AnUnreadableSectorFarPastTheEndOfTheLogDoesNotLockTheStore) {
  StoreRig rig;
  const Pid pid = rig.plant(1, 8).front();
  rig.put(pid, "durable");
  const LogWriter& log = rig.store->journal().log();
  const uint64_t bad = log.ring().offset_of(log_block_of(log.end()) + 300);
  rig.cut_power();
  rig.disk.observe([bad](const SimulatedDisk::Request& request) -> Status {
    if (request.call == Call::kRead && request.path == "log" && request.offset <= bad &&
        bad < request.offset + request.length) {
      return fail(Fault::kIo, "log: unreadable sector");
    }
    return {};
  });
  rig.open();
  EXPECT_EQ(rig.get(pid, 7), "durable");
}

TEST(Recovery, UndoFitsInTheLogWithASmallerCacheThanTheHistoryHad) {
  StoreOptions options = small_options();
  options.cache_size = 16 * kMiB;
  StoreRig rig(1, options);
  const std::vector<Pid> pids = rig.plant(100, 4000);
  rig.checkpoint();
  {
    History history = MUST(rig.store->begin());
    for (size_t i = 0; history.write(pids[i % pids.size()], 0, as_bytes(pattern(i, 8))); ++i) {
    }
    MUST(rig.store->journal().log().force_all());
    rig.disk.cut_power();
  }
  rig.store.reset();
  StoreOptions smaller = options;
  smaller.cache_size = kMinCacheSize;
  MUST(Store::open(rig.disk, smaller));
  MUST(Store::open(rig.disk, options));
}

}  // namespace
}  // namespace sphere::test
