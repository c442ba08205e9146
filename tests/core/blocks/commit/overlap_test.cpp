// What a commit may do to others: whom it holds up, and how far the damage that it meets reaches.
#include <future>

#include "core/check/scrub/scrub.h"
#include "tests/core/blocks/commit/spacious_options.h"
#include "tests/support/gate.h"
#include "tests/support/namespace_rig.h"

namespace logstor::test {
namespace {

using DeviceCall = SimulatedDisk::Call;
using namespace std::chrono_literals;

class OverlapTest : public testing::Test, public NamespaceRig {
 protected:
  OverlapTest() : NamespaceRig(spacious_options()) {}
  ~OverlapTest() override { host.observe({}); }

  // Once the gate is armed, the first such call of the device waits there.
  void gate_on(DeviceCall call, const std::string& path) {
    host.observe([=, this](const SimulatedDisk::Request& request) {
      if (request.call == call && request.path == path) gate.pass();
      return Status();
    });
  }

  template <class Job>
  static auto start(Job job) {
    return std::async(std::launch::async, std::move(job));
  }

  Sector first_sector_of(const Volume& volume) const {
    return entry_in(*runtime, volume.map_root(token_of(*runtime)), BlockAddress{0}).sector();
  }

  // Damages the zone directory: the sector's bit is cleared, and the map that names it is not told.
  void lose_live_bit(Sector sector) const {
    const auto clear = [&](Transaction& transaction) -> Status {
      ZoneChanges changes;
      runtime->zones().add_stale(changes, sector);
      TRY(transaction.change_zones(std::move(changes), false));
      return {};
    };
    MUST(runtime->commits().transact(runtime->commits().lock_for_write(), 64 * kKiB, clear));
  }

  sphere::test::Gate gate;
};

TEST_F(OverlapTest, ACommitThatFillsAndFreesTheSameSectorReportsDamage) {
  write(0, pattern(1, kBlockSize));
  flush();
  lose_live_bit(first_sector_of(runtime->disk()));
  runtime->zones().allocator().close_open_zones();

  write(0, pattern(2, kBlockSize));  // To the sector that it replaces.
  EXPECT_TRUE(fails(runtime->disk().flush(), Fault::kDamaged));
}

TEST_F(OverlapTest, ClosingKeepsTheDisksWritesWhenACloneIsDamaged) {
  std::shared_ptr<Volume> clone =
      MUST(runtime->volumes().find(MUST(runtime->clones().create(snapshot(), "clone"))));
  MUST(clone->write(0, as_bytes(pattern(1, kBlockSize))));
  flush();
  lose_live_bit(first_sector_of(*clone));

  write(0, pattern(2, kBlockSize));
  MUST(clone->write(0, as_bytes(pattern(3, kBlockSize))));
  EXPECT_TRUE(fails(runtime->close(), Fault::kDamaged));
  clone.reset();
  crash_and_recover();
  EXPECT_TRUE(read(0, kBlockSize) == pattern(2, kBlockSize));
}

TEST_F(OverlapTest, TheNamespacesTakeChangesWhileAFlushOfEverythingWaitsForAVolume) {
  make_directory("ns");
  write(0, pattern(1, kBlockSize));
  gate_on(DeviceCall::kWrite, "log");
  gate.arm();
  std::future<Status> volume = start([this] { return runtime->disk().flush(); });
  gate.wait_for_arrival();
  std::future<Status> everything = start([this] { return runtime->flush(); });
  EXPECT_EQ(everything.wait_for(200ms), std::future_status::timeout);

  std::future<Status> change = start([this] { return try_put("ns/file", "meanwhile"); });
  EXPECT_EQ(change.wait_for(2s), std::future_status::ready);
  gate.open();
  for (std::future<Status>* each : {&volume, &everything, &change}) MUST(each->get());
}

TEST_F(OverlapTest, ReadsGoOnWhileAScrubRecordsItsOutcome) {
  write(0, pattern(1, kBlockSize));
  flush();
  gate_on(DeviceCall::kWrite, "log");
  const auto arm = [this](std::string_view /*stage*/, uint64_t /*done*/, uint64_t /*total*/) {
    gate.arm();
    return Status();
  };
  auto scrubbed = start([&] { return scrub(*runtime, {.progress = arm}); });
  gate.wait_for_arrival();

  std::future<std::string> text = start([this] { return read(0, kBlockSize); });
  EXPECT_EQ(text.wait_for(2s), std::future_status::ready);
  gate.open();
  EXPECT_TRUE(MUST(scrubbed.get()).is_clean());
}

TEST_F(OverlapTest, AScrubTriesALoneUnreadableBlockOnceInEachPass) {
  write(0, pattern(1, kBlockSize));
  flush();
  const uint64_t offset = index_of(first_sector_of(runtime->disk())) * kBlockSize;
  int reads = 0;
  host.observe([&](const SimulatedDisk::Request& request) -> Status {
    if (request.call != DeviceCall::kRead || request.path != "segment" || request.offset != offset)
      return {};
    ++reads;
    return fail(Fault::kIo, "read error");
  });
  EXPECT_EQ(MUST(scrub(*runtime, {})).damage.count(), 1);
  EXPECT_EQ(reads, 2);
}

}  // namespace
}  // namespace logstor::test
