#include <future>
#include <nlohmann/json.hpp>

#include "core/check/repair/fsck.h"
#include "core/check/scrub/scrub.h"
#include "core/maintenance/monitor/monitor.h"
#include "core/maintenance/monitor/space.h"
#include "core/maintenance/segment/evacuation.h"
#include "tests/core/maintenance/segment/segment_rig.h"
#include "tests/support/gate.h"
#include "tests/support/status.h"

namespace logstor::test {
namespace {

constexpr SegmentId kSecond{1};

// Segment 1 has the data, most metadata and the zones' partition table. Segment 2 is empty.
struct RemovalRig : SegmentRig {
  explicit RemovalRig(uint64_t seed = 1, uint64_t size = 2 * kMiB, uint64_t third = 8 * kMiB,
                      bool threads = false)
      : SegmentRig(seed, 2 * kMiB, threads) {
    add("/1", 8 * kMiB);
    past_the_first([&] { populate(size); });
    if (third != 0) add("/2", third);
  }
  Result<SegmentChange> remove_second(const Progress& progress = {}) const {
    return remove_segment(*runtime, kSecond, progress);
  }
};

TEST(AddSegment, AFullStoreTakesWritesAgainAndKeepsThemThroughACrash) {
  SegmentRig rig;
  const uint64_t before = rig.fill(kBlockSize);
  EXPECT_EQ(rig.add("/1", 4 * kMiB), kSecond);
  EXPECT_EQ(measure_space(*rig.runtime).capacity_bytes, 6 * kMiB);
  EXPECT_EQ(Monitor(*rig.runtime).condition().state, "ok");
  rig.write(before * kBlockSize, pattern(7, 3 * kMiB));
  rig.flush();
  rig.crash_and_mount();
  EXPECT_TRUE(rig.read(before * kBlockSize, 3 * kMiB) == pattern(7, 3 * kMiB));
  EXPECT_TRUE(MUST(scrub(*rig.runtime, {})).is_clean());
  rig.check();
}

TEST(AddSegment, WhatIsRefusedChangesNeitherTheStoreNorTheConfigNorTheFile) {
  SegmentRig rig;
  MUST(MUST(rig.host.open("/data", sphere::Access::kCreate, sphere::Caching::kCached))
           ->write(0, as_bytes(pattern(1, kBlockSize))));
  EXPECT_TRUE(fails(add_segment(*rig.runtime, "/data", kGiB), Fault::kExists, "holds data"));
  EXPECT_TRUE(fails(add_segment(*rig.runtime, "/0", kGiB), Fault::kExists, "raise its max_size"));
  EXPECT_TRUE(fails(add_segment(*rig.runtime, "/new", kKiB), Fault::kInvalid, "must be from"));
  EXPECT_TRUE(fails(add_segment(*rig.runtime, "new", kGiB), Fault::kInvalid, "absolute"));
  rig.host.limit_space(rig.host.allocated_bytes("log"));
  EXPECT_TRUE(fails(add_segment(*rig.runtime, "/new", kGiB), Fault::kNoSpace));
  rig.host.limit_space({});
  EXPECT_EQ(rig.host.allocated_bytes("/data"), kBlockSize);
  EXPECT_FALSE(rig.exists("/new"));
  EXPECT_EQ(rig.listed().size(), 1);
  EXPECT_EQ(rig.add("/new", kGiB), kSecond);
}

TEST(AddSegment, AfterAPowerCutAtAnyPointTheStoreAndTheConfigAgree) {
  int joined_at_mount = 0;
  for (uint64_t changes = 0;; ++changes) {
    SCOPED_TRACE(changes);
    SegmentRig rig(changes);
    rig.write(0, "kept");
    rig.flush();
    rig.host.halt_after(changes);
    const bool added = add_segment(*rig.runtime, "/1", 4 * kMiB).has_value();
    rig.crash_and_mount();
    ASSERT_EQ(rig.has(kSecond), rig.listed().size() == 2);
    joined_at_mount += !added && rig.has(kSecond) ? 1 : 0;
    if (!rig.has(kSecond)) rig.add("/1", 4 * kMiB);
    rig.write(kMiB, pattern(1, 3 * kMiB));
    EXPECT_EQ(rig.read(0, 4), "kept");
    rig.check();
    if (added) break;
  }
  EXPECT_GT(joined_at_mount, 0);
}

TEST(RemoveSegment, MovesZonesPartitionsAndTablesAndKeepsWhatWasSharedShared) {
  RemovalRig rig;
  const auto is_there = [](BasicBlock block) { return segment_of(block) == kSecond; };
  ASSERT_TRUE(std::ranges::any_of(rig.runtime->store().heap().partitions.own_blocks(), is_there));
  const uint64_t live = rig.live_sectors();
  EXPECT_EQ(MUST(rig.remove_second()).moved_bytes, live * kBlockSize);
  EXPECT_EQ(rig.live_sectors(), live);
  EXPECT_EQ(measure_space(*rig.runtime).capacity_bytes, 10 * kMiB);
  EXPECT_FALSE(rig.exists("/1"));
  EXPECT_EQ(rig.listed().size(), 2);
  rig.expect_populated();
  rig.crash_and_mount();
  rig.expect_populated();
  EXPECT_TRUE(MUST(scrub(*rig.runtime, {})).is_clean());
  rig.close();
  EXPECT_EQ(MUST(fsck(rig.host, rig.options.store, {})).check.findings.count(), 0);
}

TEST(RemoveSegment, ItsIdServesAgainForASmallerOne) {
  RemovalRig rig;
  MUST(rig.remove_second());
  EXPECT_EQ(rig.add("/1", kMiB), kSecond);
  rig.fill(kBlockSize, kGiB);
  rig.flush();
  rig.crash_and_mount();
  rig.expect_populated();
}

TEST(RemoveSegment, RefusesBeforeMovingAnythingWhereTheRestHasNoSpace) {
  const RemovalRig rig(1, 2 * kMiB, kMiB);
  const uint64_t taken = rig.taken_in(kSecond);
  EXPECT_TRUE(fails(rig.remove_second(), Fault::kNoSpace, "the others have room for"));
  EXPECT_EQ(rig.taken_in(kSecond), taken);
  EXPECT_EQ(rig.listed().size(), 3);
  rig.write(kGiB, pattern(5, 3 * kMiB));
  rig.expect_populated();
}

TEST(RemoveSegment, RefusesWhereTheHostHasNoSpace) {
  RemovalRig rig;
  uint64_t held = kMiB;
  for (const char* file : {"log", "/0", "/1", "/2"}) held += rig.host.allocated_bytes(file);
  rig.host.limit_space(held, true);
  EXPECT_TRUE(fails(rig.remove_second(), Fault::kNoSpace, "the others have room for"));
}

TEST(RemoveSegment, WhatItAcceptsFits) {
  int refusals = 0;
  for (uint64_t third = 2 * kMiB;; third += 128 * kKiB, ++refusals) {
    const RemovalRig rig(1, 2 * kMiB, third);
    const Result<SegmentChange> removed = rig.remove_second();
    if (removed) break;
    ASSERT_TRUE(fails(removed, Fault::kNoSpace, "the others have room for")) << third;
  }
  EXPECT_GT(refusals, 0);
}

TEST(RemoveSegment, FillsTheGapsInZonesOnceNoBlockIsFree) {
  SegmentRig rig(1, 8 * kMiB);
  rig.write(0, pattern(1, 6 * kMiB));
  rig.settle();
  rig.add("/1", 4 * kMiB);
  rig.past_the_first([&] { rig.write(kGiB, pattern(2, 2 * kMiB)); });
  for (uint64_t at = 0; at < 6 * kMiB; at += 2 * kBlockSize) rig.discard(at, kBlockSize);
  rig.settle();
  ASSERT_LT(rig.runtime->store().heap().blocks.free() * 64 * kKiB, 4 * kMiB);
  MUST(remove_segment(*rig.runtime, kSecond));
  EXPECT_TRUE(rig.read(kGiB, 2 * kMiB) == pattern(2, 2 * kMiB));
  rig.check();
}

TEST(RemoveSegment, RefusesTheFirstOneThatIsNotThereAndAConfigItCannotEdit) {
  const RemovalRig rig;
  EXPECT_TRUE(fails(remove_segment(*rig.runtime, SegmentId{0}), Fault::kInvalid, "segment 0"));
  EXPECT_TRUE(fails(remove_segment(*rig.runtime, SegmentId{9}), Fault::kNotFound, "segment 9"));
  const uint64_t taken = rig.taken_in(kSecond);
  rig.directory.put("store.toml",
                    "log.path = 'log'\nstore.segment = [{path = '/0'}, {path = '/1'}]");
  EXPECT_TRUE(fails(rig.remove_second(), Fault::kInvalid, "cannot be edited"));
  EXPECT_EQ(rig.taken_in(kSecond), taken);
}

TEST(RemoveSegment, AWriteThatNeedsItsSpaceGetsItAndCallsTheRemovalOff) {
  const RemovalRig rig(1, 2 * kMiB, 4 * kMiB);
  bool has_written = false;
  const auto write_much = [&](std::string_view stage, auto...) {
    if (stage == "moving data" && !std::exchange(has_written, true))
      rig.write(kGiB, pattern(5, 6 * kMiB));
    return Status();
  };
  EXPECT_TRUE(fails(rig.remove_second(write_much), Fault::kNoSpace, "so it stays"));
  EXPECT_TRUE(rig.read(kGiB, 6 * kMiB) == pattern(5, 6 * kMiB));
  rig.expect_populated();
}

TEST(RemoveSegment, NeitherASnapshotNorAnImportIsRefusedForIt) {
  for (const bool importing : {false, true}) {
    SegmentRig rig;
    rig.fill(kBlockSize);
    while (rig.runtime->snapshots().create()) {
    }
    rig.add("/1", 4 * kMiB);
    rig.directory.put("tree/file", "text");
    const auto evacuation =
        MUST(sphere::Evacuation::begin(rig.runtime->store().membership(), kSecond));
    if (importing) {
      MUST(import_tree(*rig.runtime, rig.directory.path + "/tree", "ns", {}));
    } else {
      rig.snapshot();
    }
    EXPECT_TRUE(fails(evacuation->check(), Fault::kNoSpace));
  }
}

TEST(RemoveSegment, ATableWaitsForAGlobalCollectionWithoutHoldingUpHistories) {
  const RemovalRig rig;
  sphere::Store& store = rig.runtime->store();
  const auto evacuation = MUST(sphere::Evacuation::begin(store.membership(), kSecond));
  std::unique_lock marking = store.collector().pause();
  auto moved = std::async(std::launch::async, [&] { return evacuation->move_tables_and_spares(); });
  ASSERT_EQ(moved.wait_for(std::chrono::milliseconds(200)), std::future_status::timeout);
  auto cut = std::async(std::launch::async, [&] { return MUST(store.begin()).commit(); });
  EXPECT_EQ(cut.wait_for(std::chrono::seconds(30)), std::future_status::ready);
  marking.unlock();
  MUST(moved.get());
}

// A durable write collects the write-back errors of the whole file, in place of the next flush.
TEST(RemoveSegment, AFlushDoesNotSucceedWhileTheLabelsWriteHoldsItsError) {
  SegmentRig rig;
  rig.add("/1", 4 * kMiB);
  sphere::Store& store = rig.runtime->store();
  sphere::test::Gate gate;
  bool has_failed = false;
  rig.host.observe([&](const sphere::SimulatedDisk::Request& request) -> Status {
    if (request.call != sphere::SimulatedDisk::Call::kWrite || request.path != "/1" ||
        request.offset != 0 || std::exchange(has_failed, true)) {
      return {};
    }
    gate.pass();
    return fail(Fault::kIo, "write-back failed");
  });
  gate.arm();
  {
    const std::jthread remover([&] { EXPECT_FALSE(remove_segment(*rig.runtime, kSecond)); });
    gate.wait_for_arrival();
    store.heap().blocks.cancel_draining();  // As a writer does that needs the space.
    auto flushed = std::async(std::launch::async, [&] { return store.zones().flush(); });
    flushed.wait_for(std::chrono::milliseconds(200));
    gate.open();
    EXPECT_TRUE(fails(flushed.get(), Fault::kIo, "write-back failed"));
  }
  rig.host.observe({});
  rig.crash_and_mount();
  MUST(remove_segment(*rig.runtime, kSecond));
  rig.check();
}

TEST(RemoveSegment, AnOlderCopyOfItIsRefusedAndNotErased) {
  RemovalRig rig;
  rig.close();
  rig.host.copy("/1", "/backup");
  const uint64_t size = rig.host.allocated_bytes("/backup");
  rig.mount();
  MUST(rig.remove_second());
  rig.close();
  std::ofstream(rig.options.config_path, std::ios::app)
      << "[[store.segment]]\nid=1\npath='/backup'\n";
  rig.options.store.segments = rig.listed();
  EXPECT_TRUE(fails(Runtime::open(rig.host, rig.options), Fault::kExists, "already segment 1"));
  EXPECT_EQ(rig.host.allocated_bytes("/backup"), size);
}

TEST(RemoveSegment, ADamagedBlockKeepsTheSegmentUntilItIsOverwritten) {
  SegmentRig rig(1, 8 * kMiB);
  rig.add("/1", 4 * kMiB);
  rig.past_the_first([&] { rig.write(0, pattern(1, kMiB)); });
  const Sector bad = entry_in(*rig.runtime, disk_map_of(*rig.runtime), BlockAddress{3}).sector();
  rig.host.flip_bit("/1", index_of(bad) * kBlockSize);
  EXPECT_TRUE(fails(remove_segment(*rig.runtime, kSecond), Fault::kDamaged, "scrub"));
  rig.write(3 * kBlockSize, pattern(2, kBlockSize));
  EXPECT_EQ(MUST(remove_segment(*rig.runtime, kSecond)).moved_bytes, 0);
  rig.check();
}

TEST(RemoveSegment, TakesTurnsWithAScrub) {
  const RemovalRig rig;
  int tries = 0;
  MUST(scrub(*rig.runtime, {0, [&](auto...) {
                              if (++tries == 1) {
                                EXPECT_TRUE(fails(rig.remove_second(), Fault::kBusy, "scrub"));
                              }
                              return Status();
                            }}));
  ASSERT_GT(std::exchange(tries, 0), 0);
  MUST(rig.remove_second([&](auto...) {
    ++tries;
    EXPECT_TRUE(fails(scrub(*rig.runtime, {}), Fault::kBusy, "being removed"));
    return Status();
  }));
  EXPECT_GT(tries, 0);
}

TEST(RemoveSegment, ACrashBeforeTheConfigIsWrittenIsResolvedByTheNextMount) {
  RemovalRig rig;
  EXPECT_FALSE(evacuate(*rig.runtime, kSecond, [] { return Status(fail(Fault::kIo, "crash")); }));
  rig.host.cut_power();
  rig.runtime.reset();
  rig.options.store.segments = rig.listed();
  ASSERT_EQ(rig.listed().size(), 3);
  EXPECT_EQ(MUST(fsck(rig.host, rig.options.store, {})).check.findings.count(), 0);
  rig.mount();
  EXPECT_FALSE(rig.has(kSecond) || rig.exists("/1"));
  EXPECT_EQ(rig.listed().size(), 2);
  rig.expect_populated();
}

TEST(RemoveSegment, ANewFileUnderItsIdInTheConfigIsANewSegment) {
  RemovalRig rig;
  MUST(rig.remove_second());
  rig.close();
  std::ofstream(rig.options.config_path, std::ios::app) << "[[store.segment]]\nid=1\npath='/1'\n";
  rig.mount();
  EXPECT_TRUE(rig.has(kSecond));
}

TEST(RemoveSegment, WaitsForAHistoryThatKeepsItsRecordsInTheLog) {
  SegmentRig rig(1, 8 * kMiB);
  rig.options.store.history_wait = std::chrono::milliseconds(50);
  rig.close();
  rig.mount();
  rig.add("/1", 4 * kMiB);
  const auto evacuation =
      MUST(sphere::Evacuation::begin(rig.runtime->store().membership(), kSecond));
  const History old = MUST(rig.runtime->store().begin());
  rig.write(0, "later");
  rig.flush();
  EXPECT_TRUE(fails(evacuation->finish([] { return Status(); }), Fault::kBusy));
  EXPECT_TRUE(rig.has(kSecond));
}

TEST(InterruptedRemoval, LosesNothingAndCanBeRunAgain) {
  using Mishap = SimulatedDisk::Mishap;
  for (const std::optional<Mishap> mishap : {std::optional<Mishap>(),
                                             {Mishap::kFailedWrite},
                                             {Mishap::kFailedFlush},
                                             {Mishap::kNoSpace}}) {
    // The power cut comes at every change, and each of the others at every third.
    for (uint64_t spared = 0;; spared += mishap ? 3U : 1U) {
      SCOPED_TRACE(fmt::format("mishap {} after {}", mishap ? raw(*mishap) : -1, spared));
      RemovalRig rig(spared, 128 * kKiB);
      mishap ? rig.host.inject(*mishap, spared) : rig.host.halt_after(spared);
      std::ignore = rig.remove_second();
      if (mishap ? rig.host.strikes().empty() : !rig.host.halted()) break;
      rig.crash_and_mount();
      ASSERT_EQ(rig.has(kSecond), rig.listed().size() == 3);
      rig.expect_populated();
      if (rig.has(kSecond)) MUST(rig.remove_second());
      rig.expect_populated();
      if (HasFailure()) return;
    }
  }
}

TEST(RemoveSegment, ReadersWritersAndSnapshotsGoOnMeanwhile) {
  for_each_seed(4, [](uint64_t seed) {
    constexpr uint64_t kBlocks = 128;
    RemovalRig rig(seed, kMiB, 16 * kMiB, true);
    std::vector<std::string> written(kBlocks, zeros(kBlockSize));
    {
      const std::jthread reader([&](const std::stop_token& stop) {
        while (!stop.stop_requested()) {
          EXPECT_TRUE(rig.read(rig.kept, 0, kMiB) == pattern(1, kMiB));
          EXPECT_TRUE(rig.get("ns/3") == pattern(4, 3000));
          EXPECT_NE(Monitor(*rig.runtime).condition().state, "damaged");
        }
      });
      const std::jthread writer([&](const std::stop_token& stop) {
        for (std::mt19937_64 random(seed); !stop.stop_requested();) {
          const uint64_t block = random() % kBlocks;
          rig.write(kGiB + block * kBlockSize, written[block] = pattern(random(), kBlockSize));
          if (random() % 16 == 0) rig.flush();
          if (random() % 64 == 0) rig.remove(rig.snapshot());
        }
      });
      for (int turn = 0; turn < 2; ++turn) {
        MUST(rig.remove_second());
        rig.add("/1", 16 * kMiB);
        MUST(remove_segment(*rig.runtime, SegmentId{2}));
        rig.add("/2", 16 * kMiB);
      }
    }
    rig.flush();
    rig.options.store.background_threads = false;
    rig.close();
    rig.mount();
    for (uint64_t block = 0; block < kBlocks; ++block)
      ASSERT_TRUE(rig.read(kGiB + block * kBlockSize, kBlockSize) == written[block]);
    rig.expect_populated();
  });
}

TEST(SnapshotBytes, AreWhatNeitherTheDiskNorAFileHolds) {
  SegmentRig rig(1, 8 * kMiB);
  EXPECT_EQ(MUST(measure_snapshot_bytes(*rig.runtime, {})), 0);
  rig.populate(2 * kMiB);
  rig.flush();
  EXPECT_EQ(MUST(measure_snapshot_bytes(*rig.runtime, {})), kMiB);
}

TEST(SnapshotBytes, AStatusThatIsStoppedWhileItCountsThemFindsNoDamage) {
  SegmentRig rig;
  rig.snapshot();
  const auto stop = [](auto...) { return Status(fail(Fault::kBusy, "interrupted")); };
  EXPECT_TRUE(fails(report_status(*rig.runtime, true, stop), Fault::kBusy, "interrupted"));
}

}  // namespace
}  // namespace logstor::test
