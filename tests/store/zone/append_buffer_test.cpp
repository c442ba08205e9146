#include "store/zone/append_buffer.h"

#include <thread>

#include "tests/support/gate.h"
#include "tests/support/store_rig.h"

namespace sphere::test {
namespace {

using Mishap = SimulatedDisk::Mishap;

struct ZoneRig : StoreRig {
  ZoneRig()
      : block(MUST(zones().claim(AllocationPriority::kData))),
        start(zones().geometry().start_of(block)) {}

  ZoneRegime& zones() const { return store->zones(); }
  Status write(uint64_t slot, uint64_t seed, uint64_t count = 1) const {
    return zones().write(start + slot, as_bytes(pattern(seed, count * kSectorSize)));
  }
  std::string read(uint64_t slot, uint64_t count = 1) const {
    std::string text(count * kSectorSize, '?');
    MUST(zones().read(start + slot, as_mutable_bytes(text)));
    return text;
  }

  BasicBlock block;
  Sector start;
};

TEST(AppendBuffer, ConsecutiveSmallWritesReachTheDeviceAsOne) {
  const ZoneRig rig;
  const uint64_t before = rig.disk.changes();
  std::string all;
  for (uint64_t slot = 0; slot < 16; ++slot) {
    MUST(rig.write(slot, slot));
    all += pattern(slot, kSectorSize);
  }
  EXPECT_EQ(rig.read(0, 16), all);
  MUST(rig.zones().drain());
  EXPECT_EQ(rig.disk.changes(), before + 1);
  EXPECT_EQ(rig.read(0, 16), all);
}

TEST(AppendBuffer, AReadDoesNotWaitForAWriteThatHangs) {
  ZoneRig rig;
  MUST(rig.write(0, 1, 16));
  MUST(rig.write(1, 2));
  Gate gate;
  rig.disk.observe([&](const auto& request) {
    if (request.call == SimulatedDisk::Call::kWrite) gate.pass();
    return Status();
  });
  gate.arm();
  std::jthread draining([&] { MUST(rig.zones().drain()); });
  gate.wait_for_arrival();
  EXPECT_EQ(rig.read(0, 2), pattern(1, kSectorSize) + pattern(2, kSectorSize));
  gate.open();
  draining.join();
  rig.disk.observe({});
}

TEST(AppendBuffer, ABlockIsGivenBackThoughWhatWasWrittenToItCannotBe) {
  ZoneRig rig;
  const uint64_t free = rig.zones().blocks().free();
  MUST(rig.write(0, 1));
  rig.disk.inject(Mishap::kFailedWrite, 0);
  rig.zones().unclaim(rig.block);
  EXPECT_EQ(rig.zones().blocks().free(), free + 1);
  rig.disk.relent();
}

TEST(AppendBuffer, AHostThatMayRefuseAWriteGetsItAtOnce) {
  ZoneRig rig;
  rig.disk.copy_on_write();
  rig.disk.inject(Mishap::kNoSpace, 0);
  EXPECT_TRUE(fails(rig.write(0, 1), Fault::kNoSpace));
}

TEST(AppendBuffer, WhatCannotBeDrainedStopsTheStoreAndIsStillRead) {
  ZoneRig rig;
  MUST(rig.write(0, 1, 16));
  MUST(rig.write(2, 2));
  std::string expected = pattern(1, 16 * kSectorSize);
  expected.replace(2 * kSectorSize, kSectorSize, pattern(2, kSectorSize));

  rig.disk.inject(Mishap::kFailedWrite, 0);
  EXPECT_TRUE(fails(rig.write(9, 3), Fault::kIo));
  EXPECT_FALSE(rig.store->health().check());
  EXPECT_FALSE(rig.zones().flush());
  EXPECT_EQ(rig.read(0, 16), expected);
  EXPECT_EQ(rig.read(3), expected.substr(3 * kSectorSize, kSectorSize));
}

TEST(AppendBuffer, AnAbandonedWriteNeverLandsAfterItsSectorHasAnotherUse) {
  const ZoneRig rig;
  MUST(rig.write(1, 1));
  MUST(rig.write(0, 2, 16));
  MUST(rig.zones().flush());
  EXPECT_EQ(rig.read(0, 16), pattern(2, 16 * kSectorSize));

  for (const bool whole_block : {false, true}) {
    MUST(rig.write(1, 3));
    whole_block ? rig.zones().unclaim(rig.block) : rig.zones().release(rig.start + 1, 1);
    const uint64_t taken = rig.disk.allocated_bytes("segment");
    MUST(rig.zones().flush());
    EXPECT_EQ(rig.disk.allocated_bytes("segment"), taken);
  }
}

TEST(AppendBuffer, DataThatTheLogCarriedOutlivesACheckpoint) {
  ZoneRig rig;
  const std::string data = pattern(1, kSectorSize);
  MUST(rig.write(0, 1));
  {
    History history = MUST(rig.store->begin());
    MUST(rig.zones().create(history, rig.block));
    MUST(rig.zones().journal_data(history, rig.start, as_bytes(data)));
    MUST(history.commit());
  }
  rig.checkpoint();
  rig.crash_and_recover();
  EXPECT_EQ(rig.read(0), data);
}

}  // namespace
}  // namespace sphere::test
