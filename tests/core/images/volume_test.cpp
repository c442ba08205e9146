#include "core/images/volume.h"

#include <thread>

#include "tests/support/engine_rig.h"
#include "tests/support/gate.h"

namespace logstor::test {
namespace {

using Call = SimulatedDisk::Call;
using sphere::test::Gate;

constexpr size_t kZone = sphere::kMinBasicBlockSize;

class VolumeTest : public testing::Test, public EngineRig {
 public:
  // Counts the calls of one kind to one file, from now on.
  std::shared_ptr<int> count_calls(Call call, const std::string& path) {
    auto count = std::make_shared<int>(0);
    host.observe([=](const SimulatedDisk::Request& request) {
      if (request.call == call && request.path == path) ++*count;
      return Status();
    });
    return count;
  }

  void stop_at(Gate& gate, Call call, const std::string& path) {
    host.observe([&gate, call, path](const SimulatedDisk::Request& request) {
      if (request.call == call && request.path == path) gate.pass();
      return Status();
    });
    gate.arm();
  }

  uint64_t mapped() const { return runtime->disk().reader().count_mapped(); }
};

TEST_F(VolumeTest, WritesOfAnyAlignmentChangeOnlyTheirOwnBytes) {
  std::mt19937_64 random(1);
  std::string expected = zeros(10 * kBlockSize);
  for (int round = 0; round < 500; ++round) {
    const size_t offset = random() % (expected.size() - 1);
    const size_t size = 1 + random() % std::min(expected.size() - offset, 3 * kBlockSize);
    const bool discarding = round % 4 == 0;
    const std::string data = discarding ? zeros(size) : pattern(random(), size);
    discarding ? discard(offset, size) : write(offset, data);
    expected.replace(offset, size, data);
    if (round % 7 == 0) flush();
    if (round % 100 == 0) snapshot();
    ASSERT_TRUE(read(0, expected.size()) == expected) << "round " << round;
  }
  check();
}

TEST_F(VolumeTest, ABlockOfZerosBecomesAHole) {
  write(0, pattern(1, 3 * kBlockSize));
  flush();
  write(0, pattern(2, kBlockSize) + zeros(kBlockSize) + pattern(3, kBlockSize) + zeros(kMiB));
  EXPECT_EQ(mapped(), 2);
  EXPECT_EQ(check().live_sectors, 2);
}

TEST_F(VolumeTest, AWriteTouchesNeitherTheLogNorTheMaps) {
  const uint64_t objects = check().census.objects;
  const auto log_writes = count_calls(Call::kWrite, "log");
  write(0, pattern(1, kMiB));
  EXPECT_EQ(*log_writes, 0);
  EXPECT_EQ(inspect().census.objects, objects);
}

TEST_F(VolumeTest, NeighbouringSectorsAreReadAtOnce) {
  write(0, pattern(1, 16 * kBlockSize));
  const auto reads = count_calls(Call::kRead, "segment");
  EXPECT_EQ(read(0, 16 * kBlockSize), pattern(1, 16 * kBlockSize));
  EXPECT_EQ(*reads, 1);
}

TEST_F(VolumeTest, ASmallFlushIsOneWriteToTheLog) {
  write(0, pattern(1, kBlockSize));
  flush();
  write(kBlockSize, pattern(2, kBlockSize));
  MUST(runtime->store().zones().drain());
  const uint64_t before = host.changes();
  flush();
  flush();
  EXPECT_EQ(host.changes(), before + 1);
}

TEST(Volume, ASmallFlushOutlivesTheLogThatCarriedIt) {
  for_each_seed(20, [](uint64_t seed) {
    EngineRig rig(small_options(), seed);
    rig.write(0, pattern(1, kBlockSize));
    rig.flush();
    // With no page dirty, nothing but the checkpoint's own flush covers the sector.
    MUST(rig.runtime->store().journal().cache().write_back());
    const Extent extent =
        MUST(rig.runtime->zones().allocator().take(1, AllocationPriority::kData)).front();
    sphere::ZoneRegime& zones = rig.runtime->store().zones();
    MUST(zones.write(extent.first, as_bytes(pattern(2, kBlockSize))));
    {
      History history = MUST(rig.runtime->store().begin());
      MUST(zones.journal_data(history, extent.first, as_bytes(pattern(2, kBlockSize))));
      MUST(history.commit());
    }
    rig.checkpoint();
    rig.crash_and_recover();
    std::string found(kBlockSize, '?');
    MUST(rig.runtime->store().zones().read(extent.first, as_mutable_bytes(found)));
    EXPECT_TRUE(found == pattern(2, kBlockSize));
  });
}

TEST_F(VolumeTest, RedoDoesNotWriteAnOldSmallFlushOverARefilledSector) {
  write(0, pattern(1, 16 * kBlockSize));
  flush();
  discard(0, 16 * kBlockSize);
  flush();
  write(kMiB, pattern(2, kMiB));  // Too large for the log, and it starts in the zone just emptied.
  flush();
  crash_and_recover();
  EXPECT_TRUE(read(kMiB, kMiB) == pattern(2, kMiB));
}

TEST_F(VolumeTest, ASectorIsNotRefilledBeforeItsReleaseIsDurable) {
  write(0, pattern(1, kZone));
  flush();
  checkpoint();  // Or redo would mend the data.
  discard(0, kZone);
  Gate gate;
  stop_at(gate, Call::kWrite, "log");
  std::jthread flusher([&] { EXPECT_FALSE(runtime->disk().flush()); });
  gate.wait_for_arrival();
  // Every sector that the allocator will part with gets overwritten, durably.
  while (const Result<Extents> taken =
             runtime->zones().allocator().take(1, AllocationPriority::kFreeing)) {
    MUST(runtime->store().zones().write(taken->front().first, as_bytes(pattern(2, kBlockSize))));
  }
  MUST(runtime->store().zones().flush());
  host.cut_power();
  gate.open();
  flusher.join();
  crash_and_recover();
  EXPECT_TRUE(read(0, kZone) == pattern(1, kZone));
}

TEST_F(VolumeTest, ASectorIsNotRefilledUnderItsReader) {
  write(0, pattern(1, kZone));
  flush();
  Gate gate;
  stop_at(gate, Call::kRead, "segment");
  const std::jthread reader([&] {
    std::string found(kZone, '?');
    EXPECT_TRUE(open_disk(*runtime)->read(0, as_mutable_bytes(found)));
    EXPECT_TRUE(found == pattern(1, kZone));
  });
  gate.wait_for_arrival();
  discard(0, kZone);
  auto refill = std::async(std::launch::async, [&] {
    flush();
    write(kMiB, pattern(2, kZone));
  });
  // Time enough for the refill to happen, were nothing holding it back.
  refill.wait_for(std::chrono::milliseconds(200));
  gate.open();
}

TEST_F(VolumeTest, RacingWritesToPartsOfOneBlockBothLand) {
  write(0, pattern(1, kBlockSize));
  Gate gate;
  stop_at(gate, Call::kRead, "segment");
  std::jthread first([&] { write(0, "first"); });
  gate.wait_for_arrival();
  auto second = std::async(std::launch::async, [&] { write(512, "second"); });
  second.wait_for(std::chrono::milliseconds(200));
  gate.open();
  first.join();
  second.get();
  EXPECT_EQ(read(0, 5), "first");
  EXPECT_EQ(read(512, 6), "second");
}

TEST_F(VolumeTest, APartialWritePadsItselfFromTheBranchThatItIsOn) {
  write(0, pattern(1, kBlockSize));
  const VersionId old = snapshot();
  write(0, pattern(2, kBlockSize));
  MUST(runtime->snapshots().roll_back(old, true));
  write(100, "new");
  EXPECT_EQ(read(0, kBlockSize), pattern(1, kBlockSize).replace(100, 3, "new"));
}

TEST_F(VolumeTest, ReadsAndWritesGoOnDuringACommit) {
  write(0, pattern(1, kMiB));
  Gate gate;
  stop_at(gate, Call::kFlush, "segment");
  const std::jthread flusher([&] { flush(); });
  gate.wait_for_arrival();
  write(kBlockSize, "later");
  EXPECT_TRUE(read(0, kMiB) == pattern(1, kMiB).replace(kBlockSize, 5, "later"));
  EXPECT_EQ(mapped(), kMiB / kBlockSize);
  gate.open();
}

TEST_F(VolumeTest, WritesGoOnWhileATrimFlushes) {
  write(0, pattern(1, 4 * kBlockSize));
  flush();
  discard(0, kBlockSize);
  flush();
  Gate gate;
  stop_at(gate, Call::kFlush, "segment");
  const std::jthread trimmer([&] { MUST(runtime->reclaimer().step()); });
  gate.wait_for_arrival();
  write(kMiB, "not held up");
  EXPECT_EQ(read(kMiB, 11), "not held up");
  gate.open();
}

TEST_F(VolumeTest, AFailedFlushIsFinal) {
  write(0, pattern(1, kMiB));
  host.observe([](const SimulatedDisk::Request& request) -> Status {
    return request.call == Call::kFlush ? fail(Fault::kIo, "lost") : Status();
  });
  EXPECT_TRUE(fails(runtime->disk().flush(), Fault::kIo, "lost"));
  host.observe({});
  const uint64_t changes = host.changes();
  EXPECT_TRUE(fails(runtime->disk().flush(), Fault::kIo, "read-only"));
  EXPECT_TRUE(fails(try_write(0, "more"), Fault::kIo, "lost"));
  EXPECT_TRUE(fails(runtime->snapshots().create(), Fault::kIo, "lost"));
  EXPECT_TRUE(read(0, kMiB) == pattern(1, kMiB));
  EXPECT_FALSE(runtime->close());
  EXPECT_EQ(host.changes(), changes);
}

TEST_F(VolumeTest, ADamagedBlockIsAnErrorUntilItIsOverwritten) {
  uint64_t where = 0;
  host.observe([&](const SimulatedDisk::Request& request) {
    if (request.call == Call::kWrite && where == 0) where = request.offset;
    return Status();
  });
  write(0, pattern(1, 2 * kBlockSize));
  flush();
  host.flip_bit("segment", where + 7);
  std::string block(kBlockSize, '?');
  EXPECT_TRUE(
      fails(open_disk(*runtime)->read(0, as_mutable_bytes(block)), Fault::kDamaged, "segment"));
  EXPECT_TRUE(fails(try_write(10, "part"), Fault::kDamaged));
  EXPECT_EQ(read(kBlockSize, kBlockSize), pattern(1, 2 * kBlockSize).substr(kBlockSize));
  write(0, pattern(2, kBlockSize));
  EXPECT_EQ(read(0, kBlockSize), pattern(2, kBlockSize));
}

TEST(Volume, ThreadsThatWriteFlushReadAndSnapshotNeverSeeOtherBytes) {
  constexpr uint64_t kWriters = 3;
  constexpr uint64_t kBlocksEach = 200;
  constexpr uint64_t kStride = 40 * kBlockSize;
  sphere::StoreOptions options = small_options(10 * kMiB);
  options.background_threads = true;
  EngineRig rig(options);
  // Each block is its own seed repeated, so any block can be checked on its own.
  const auto is_whole = [](const std::string& block) {
    return block.substr(8) == block.substr(0, block.size() - 8);
  };
  std::atomic<uint64_t> writing = kWriters;
  std::vector<std::jthread> threads;
  threads.reserve(kWriters);
  for (uint64_t writer = 0; writer < kWriters; ++writer) {
    threads.emplace_back([&, writer] {
      std::mt19937_64 random(writer);
      for (int turn = 0; turn < 1000; ++turn) {
        const uint64_t offset = (random() % kBlocksEach * kWriters + writer) * kStride;
        const std::string word = random() % 8 == 0 ? zeros(8) : pattern(random(), 8);
        std::string block;
        while (block.size() < kBlockSize) block += word;
        rig.write(offset, block);
        if (random() % 20 == 0) rig.flush();
        EXPECT_TRUE(rig.read(offset, kBlockSize) == block);
      }
      --writing;
    });
  }
  threads.emplace_back([&] {
    for (uint64_t turn = 0; writing > 0; ++turn) {
      EXPECT_TRUE(is_whole(rig.read(turn % (kBlocksEach * kWriters) * kStride, kBlockSize)));
      if (turn % 100 == 0) {
        EXPECT_LE(rig.runtime->disk().reader().count_mapped(), kBlocksEach * kWriters);
      }
    }
  });
  threads.emplace_back([&] {
    while (writing > 0) {
      const VersionId snapshot = rig.snapshot();
      for (uint64_t i = 0; i < 100; ++i)
        EXPECT_TRUE(is_whole(rig.read(snapshot, i * kStride, kBlockSize)));
      MUST(rig.runtime->snapshots().freeable_bytes(snapshot));
      rig.remove(snapshot);
    }
  });
  threads.clear();
  rig.close();
  rig.options.store.background_threads = false;
  rig.open();
  rig.check();
}

}  // namespace
}  // namespace logstor::test
