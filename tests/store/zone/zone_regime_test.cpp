#include "store/zone/zone_regime.h"

#include "tests/support/store_rig.h"

namespace sphere::test {
namespace {

TEST(ZoneRegime, RecoveryNeedsNoHostSpaceForASectorThatWasGivenBack) {
  StoreRig rig;
  ZoneRegime& zones = rig.store->zones();
  const BasicBlock block = MUST(zones.claim(AllocationPriority::kData));
  const Sector sector = zones.geometry().start_of(block);
  const std::string data = pattern(1, kSectorSize);
  PartitionId zone{};
  {
    History history = MUST(rig.store->begin());
    zone = MUST(zones.create(history, block));
    MUST(history.commit());
  }
  rig.checkpoint();
  MUST(zones.write(sector, as_bytes(data)));
  {
    History history = MUST(rig.store->begin());
    MUST(zones.journal_data(history, sector, as_bytes(data)));
    MUST(history.commit());
  }
  {
    History history = MUST(rig.store->begin());
    MUST(zones.remove(history, zone));
    MUST(history.commit());
  }
  zones.unclaim(block);
  rig.fill_host();
  rig.disk.kill_process();
  rig.store.reset();
  MUST(Store::open(rig.disk, rig.options));
}

TEST(ZoneRegime, AFailedSegmentFlushIsNeverRetried) {
  StoreRig rig;
  ZoneRegime& zones = rig.store->zones();
  const Sector sector = zones.geometry().start_of(MUST(zones.claim(AllocationPriority::kData)));
  MUST(zones.write(sector, as_bytes(pattern(1, kSectorSize))));
  rig.disk.observe([](const auto& request) -> Status {
    if (request.call == SimulatedDisk::Call::kWrite) return {};
    return fail(Fault::kIo, "lost");
  });
  EXPECT_TRUE(fails(zones.flush(), Fault::kIo, "lost"));
  rig.disk.observe({});
  EXPECT_TRUE(fails(zones.flush(), Fault::kIo, "lost"));
}

TEST(ZoneRegime, FlushesWithoutAHistoryDoNotFillTheLog) {
  const StoreRig rig;
  const Lsn before = rig.store->journal().log().end();
  for (int i = 0; i < 10; ++i) MUST(rig.store->zones().flush());
  EXPECT_EQ(rig.store->journal().log().end(), before);
}

}  // namespace
}  // namespace sphere::test
