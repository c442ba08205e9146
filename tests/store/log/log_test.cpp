#include <thread>

#include "store/log/log_reader.h"
#include "store/log/log_writer.h"
#include "tests/support/gate.h"
#include "tests/support/results.h"
#include "tests/support/simulated_disk.h"

namespace sphere::test {
namespace {

constexpr uint64_t kRingBlocks = 64;
using Records = std::vector<std::string>;
using testing::ElementsAre;

class LogTest : public testing::Test {
 public:
  LogTest() : device(MUST(disk.open("log", Access::kCreate, Caching::kDirect))) {
    MUST(device->resize(kRingBlocks * kSectorSize));
    ring = {device.get(), 0, kRingBlocks, 42};
    restart();
  }

  Result<LogEnd> find_end() const { return LogReader(ring, 2).find_end(tail, 1, tail); }
  void restart() { log.emplace(ring, ++epoch, tail, MUST(find_end()), 16 * kSectorSize, health); }

  Lsn append(std::string_view text) { return MUST(log->append({as_bytes(text)})); }
  void commit(std::string_view text) { MUST(log->force(append(text))); }
  void damage(uint64_t block) { disk.flip_bit("log", ring.offset_of(block) + 100); }

  Records read_all() const {
    const uint64_t end = MUST(find_end()).block;
    LogReader reader(ring, 2);
    Records records;
    Lsn at = tail;
    while (const std::optional<LogReader::Entry> entry = MUST(reader.read(at, end))) {
      records.emplace_back(reinterpret_cast<const char*>(entry->bytes.data()), entry->bytes.size());
      at = entry->next;
    }
    return records;
  }

  SimulatedDisk disk{1};
  std::unique_ptr<Device> device;
  Health health;
  LogRing ring{};
  Lsn tail = kFirstLsn;
  uint64_t epoch = 0;
  std::optional<LogWriter> log;
};

TEST_F(LogTest, ReturnsRecordsOfEverySizeLapAfterLap) {
  std::mt19937_64 random(1);
  for (int round = 0; round < 300; ++round) {
    Records written;
    for (int i = 0; i < 10; ++i) {
      // Half of them end within a few bytes of a block's end.
      const size_t size =
          random() % 2 == 0 ? kLogPayload - random() % 6 : 1 + random() % kMaxRecordSize;
      append(written.emplace_back(pattern(random(), size)));
      if (random() % 3 == 0) MUST(log->force_all());
    }
    MUST(log->force_all());
    ASSERT_EQ(read_all(), written);
    log->truncate(tail = log->end());
  }
  EXPECT_GT(log_block_of(tail), 10 * kRingBlocks);
}

TEST_F(LogTest, NeverRewritesABlockThatHoldsACommit) {
  std::vector<uint64_t> offsets;
  disk.observe([&](const SimulatedDisk::Request& request) {
    if (request.call == SimulatedDisk::Call::kWrite)
      offsets.push_back(request.offset / kSectorSize);
    return Status();
  });
  commit("one");
  commit("two");
  restart();
  commit("three");
  EXPECT_THAT(offsets, ElementsAre(1, 2, 3));
}

TEST_F(LogTest, RefusesToOverwriteItsTail) {
  for (uint64_t block = 0; block < kRingBlocks; ++block) commit("kept");
  EXPECT_TRUE(fails(log->append({as_bytes("lost")}), Fault::kLogFull));
  EXPECT_EQ(read_all(), Records(kRingBlocks, "kept"));
}

TEST_F(LogTest, DropsARecordThatATornTailCutOff) {
  commit("whole");
  commit(pattern(1, 2 * kLogPayload));
  damage(3);
  EXPECT_THAT(read_all(), ElementsAre("whole"));
  restart();
  commit(pattern(2, 2 * kLogPayload));
  EXPECT_THAT(read_all(), ElementsAre("whole", pattern(2, 2 * kLogPayload)));
}

TEST_F(LogTest, RemainsOfATornTailDoNotPassForItsContinuation) {
  commit("before");
  append(pattern(1, kLogPayload - sizeof(RecordLength)));
  commit("never acknowledged");
  damage(2);
  restart();
  commit("after");  // Fills the gap exactly, right in front of the intact block 3.
  EXPECT_THAT(read_all(), ElementsAre("before", "after"));
}

TEST_F(LogTest, DamageInTheMiddleIsNotTakenForTheEnd) {
  for (int i = 0; i < 40; ++i) commit("acknowledged");
  for (uint64_t block = 3; block < 39; ++block) damage(block);
  EXPECT_TRUE(fails(find_end(), Fault::kDamaged, "log: the log is damaged at byte 12288"));
}

TEST_F(LogTest, DamageIsNotTakenForTheEndWhenWhatFollowsItIsUnreadable) {
  for (int i = 0; i < 3; ++i) commit("acknowledged");
  damage(1);
  disk.observe([](const SimulatedDisk::Request& request) -> Status {
    const bool bad = request.offset + request.length > 2 * kSectorSize;
    return bad ? fail(Fault::kIo, "unreadable") : Status();
  });
  EXPECT_TRUE(fails(find_end(), Fault::kIo, "unreadable"));
}

TEST_F(LogTest, DamageBeforeACheckpointIsNotTakenForTheEnd) {
  commit("acknowledged");
  damage(1);
  EXPECT_TRUE(fails(LogReader(ring, 2).find_end(tail, 1, log->end()), Fault::kDamaged));
}

TEST_F(LogTest, CommitsThatWaitTogetherShareOneWrite) {
  Gate gate;
  disk.observe([&](const SimulatedDisk::Request& /*request*/) {
    gate.pass();
    return Status();
  });
  gate.arm();
  std::vector<std::jthread> threads;
  threads.emplace_back([&] { commit("first"); });
  gate.wait_for_arrival();
  for (int i = 0; i < 8; ++i) {
    threads.emplace_back([this, lsn = append("waiting")] { MUST(log->force(lsn)); });
  }
  gate.open();
  threads.clear();
  EXPECT_EQ(log->counters().writes, 2);
  EXPECT_EQ(read_all().size(), 9);
}

TEST_F(LogTest, AFailedWriteIsFinal) {
  const Lsn lsn = append("doomed");
  disk.observe([](const auto& /*request*/) -> Status { return fail(Fault::kIo, "broken"); });
  EXPECT_TRUE(fails(log->force(lsn), Fault::kIo, "broken"));
  disk.observe({});
  EXPECT_TRUE(fails(log->force(lsn), Fault::kIo, "broken"));
  EXPECT_TRUE(fails(log->append({as_bytes("more")}), Fault::kIo, "broken"));
}

}  // namespace
}  // namespace sphere::test
